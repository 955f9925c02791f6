from ttfill._utils.types import Indices
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.covariance_blocks import Terms

class SeparableProduct(Compiled):
    def __init__(
        self, terms: Terms, outlets: Indices, threads: int, single: bool = False
    ) -> None: ...
