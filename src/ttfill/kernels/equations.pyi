from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.rows import Rows

class Equations:
    Q: Floats
    inverse: Floats
    def __init__(
        self, rows: Rows, source: Indices, events: int, scale: Floats, slopes: Floats, threads: int
    ) -> None: ...
    def set_weights(self, root: Floats, deviations: Floats) -> None: ...
    def information(self) -> Floats: ...
    def left(
        self, data: NDArray[Any] | None, x: NDArray[Any] | None, pull: NDArray[Any] | None = None
    ) -> tuple[NDArray[Any], NDArray[Any]]: ...
