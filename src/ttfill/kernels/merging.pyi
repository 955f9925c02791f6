from ttfill._utils.types import Floats, Indices

class MedianPolish:
    free_sources: bool
    constant: float
    source_shift: Floats
    station_shift: Floats
    def __init__(
        self, source: Indices, station: Indices, shape: tuple[int, int], mean: float, robust: bool
    ) -> None: ...

class Merging:
    polish: MedianPolish
    surplus: Floats
    inflation: Floats
    outlier_noise: Floats
    value: Floats
    extra: Floats
    def __init__(
        self, inputs: int, rows: Indices, first: Indices, weight: Floats, polish: MedianPolish
    ) -> None: ...
    def __call__(self, residuals: Floats, weighed: bool) -> bool: ...
