from ttfill._utils.types import Floats, Indices
from ttfill.kernels.median_polish import MedianPolish

class Merging:
    def __init__(
        self,
        inputs: int,
        rows: Indices,
        first: Indices,
        weight: Floats,
        surplus: Floats,
        inflation: Floats,
        outlier_noise: Floats,
        polish: MedianPolish,
    ) -> None: ...
