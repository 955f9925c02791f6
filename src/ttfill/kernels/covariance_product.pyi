from ttfill._utils.types import Indices
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.covariance_blocks import Terms
from ttfill.kernels.ray_matrix import RayMatrix

class SeparableProduct(Compiled):
    def __init__(
        self, terms: Terms, outlets: Indices, threads: int, single: bool = False
    ) -> None: ...

class Product(Compiled):
    def __init__(
        self,
        separable: SeparableProduct,
        rows: RayMatrix | None = None,
        columns: RayMatrix | None = None,
    ) -> None: ...
