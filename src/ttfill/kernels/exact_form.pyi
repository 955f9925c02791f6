from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.covariance_product import Product
from ttfill.kernels.kriging import Form

class Rows:
    def __init__(self, picks: Indices, rows: NDArray[Any]) -> None: ...

class Preconditioner:
    diagonal: Floats
    def __init__(self, size: int, blocks: list[Rows], threads: int) -> None: ...

class ExactForm(Form):
    watch: object
    weights: Floats
    def __init__(
        self,
        among: Product,
        to_others: Product | None,
        noise: Floats,
        blocks: Inverses | None,
        tolerance: float,
        max_iterations: int,
    ) -> None: ...
    def use(self, preconditioner: Preconditioner, extra: Floats) -> None: ...
