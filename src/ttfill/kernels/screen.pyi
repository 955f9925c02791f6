from ttfill._utils.types import Floats
from ttfill.kernels.merging import Merging
from ttfill.kernels.moves import Moves

class Screen:
    pair_miss: Floats
    field: Floats
    deviation: Floats
    miss: Floats
    usual: float
    moves: Moves | None
    def __init__(
        self,
        merging: Merging,
        noise: Floats,
        tails: float,
        widths: Floats,
        constant: float,
        blocks: object,
    ) -> None: ...
    def adopt(self, noise: Floats, tails: float, widths: Floats) -> None: ...
    def reweigh(self, residuals: Floats) -> bool: ...

def extra_variances(miss: Floats, field: Floats, noise: Floats, tails: float) -> Floats: ...
