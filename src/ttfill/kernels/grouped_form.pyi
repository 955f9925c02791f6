from collections.abc import Iterable

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.full_product import Product
from ttfill.kernels.kriging import Form

class GroupedForm(Form):
    def __init__(
        self,
        groups: Inverses,
        products: Iterable[Product | None],
        group_of: Indices,
        noise: Floats,
        sample: Inverses | None = None,
        from_sample: Product | None = None,
    ) -> None: ...
