from ttfill._utils.types import Floats
from ttfill.kernels.merging import Merging

class Screen:
    pair_score: Floats
    variance: Floats
    score: Floats
    def __init__(
        self, merging: Merging, noise: Floats, constant: float, blocks: object
    ) -> None: ...
    def reweigh(self, residuals: Floats) -> bool: ...

def extra_variances(scores: Floats, variances: Floats) -> Floats: ...
