import enum
from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices

class Shape(enum.IntEnum):
    ONE = 0
    SAME = 1
    EXPONENTIAL = 2
    MATERN = 3
    HEIGHT = 4
    EXPONENTIAL_SLOPE = 5
    MATERN_SLOPE = 6
    HEIGHT_SLOPE = 7

class Axis:
    def __init__(
        self,
        row_place: Indices,
        rows: Floats,
        column_place: Indices,
        columns: Floats,
        shapes: Indices,
        ranges: Floats,
        vertical: bool,
    ) -> None: ...

class Terms:
    def __init__(
        self,
        sources: Axis,
        receivers: Axis,
        terms: Indices,
        spans: Indices,
        scales: Floats,
        features: Floats,
        column_features: Floats,
    ) -> None: ...
    def fill(self, out: NDArray[Any], lower: bool) -> None: ...
    def contract(self, w: NDArray[Any], v: NDArray[Any]) -> tuple[Floats, Floats]: ...
