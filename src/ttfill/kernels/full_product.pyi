from ttfill.kernels.compiled import Compiled
from ttfill.kernels.covariance_product import SeparableProduct
from ttfill.kernels.ray_matrix import RayMatrix

class Product(Compiled):
    def __init__(
        self,
        separable: SeparableProduct,
        rows: RayMatrix | None = None,
        columns: RayMatrix | None = None,
    ) -> None: ...
