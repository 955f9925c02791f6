from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.resolving import Resolver
from ttfill.kernels.rows import Rows

class Kriging(Compiled):
    variance: Floats
    weights: Floats
    def __init__(self, resolver: Resolver, inputs: int, *rows: NDArray[Any] | float) -> None: ...
    def ask(
        self,
        queries: Rows,
        scale: float,
        source: Indices,
        slopes: Floats,
        level: Floats,
        tolerance: float,
        most: int,
    ) -> None: ...
