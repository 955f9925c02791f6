import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Floats

LANES: int

class Rows:
    count: int
    columns: int
    entries: int
    def __init__(
        self,
        starts: NDArray[np.int64],
        index: NDArray[np.int32],
        value: NDArray[np.float32],
        repeated: NDArray[np.uint8],
        columns: int,
    ) -> None: ...
    def times(self, x: Floats) -> Floats: ...
    def times_lanes(self, x: NDArray[np.float32]) -> NDArray[np.float32]: ...
    def squares_times(self, last: Floats) -> Floats: ...
