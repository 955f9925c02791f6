from collections.abc import Sequence

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import BlockSolver
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.covariance_product import Product
from ttfill.kernels.merging import Merging
from ttfill.kernels.moves import Moves

class Form: ...

class Kriging(Compiled):
    def __init__(
        self,
        merging: Merging,
        form: Form,
        place: Indices,
        source: Indices,
        station: Indices,
        constant: float,
        moves: Moves | None,
    ) -> None: ...

class GroupedForm(Form):
    def __init__(
        self,
        groups: BlockSolver,
        entry: Indices,
        noise: Floats,
        products: Sequence[Product | None],
        sample: BlockSolver | None,
        from_sample: Compiled | None,
    ) -> None: ...
