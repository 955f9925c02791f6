from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices

_Rows: TypeAlias = tuple[Floats, NDArray[np.int32], Indices]

class Paths:
    rays: int
    entries: int
    nodes: int
    def __init__(
        self,
        ends: Floats,
        lattices: Floats,
        deviations: Floats,
        step: float,
        steps: int,
        slight: float,
    ) -> None: ...
    def variance(self) -> Floats: ...
    def rows(self, columns: Paths) -> _Rows: ...

def add_overlaps(
    rows: _Rows, columns: _Rows, nodes: int, lower: bool, out: NDArray[Any]
) -> None: ...
def add_product(rows: _Rows, columns: _Rows, x: Floats, slowness: Floats, out: Floats) -> None: ...
