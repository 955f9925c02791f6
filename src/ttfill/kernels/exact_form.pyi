from ttfill._utils.types import Floats
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.full_product import Product
from ttfill.kernels.kriging import Form
from ttfill.kernels.preconditioner import Preconditioner

class ExactForm(Form):
    change: float
    tolerance: float
    max_iterations: int
    weights: Floats
    blocks: Inverses
    def __init__(
        self,
        among: Product,
        to_others: Product | None,
        noise: Floats,
        preconditioner: Preconditioner,
        extra: Floats,
    ) -> None: ...
    def use(self, preconditioner: Preconditioner, extra: Floats) -> None: ...
    def start(self, values: Floats) -> None: ...
    def iterate(self) -> None: ...
