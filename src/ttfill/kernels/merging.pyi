from ttfill._utils.types import Floats, Indices

class MedianPolish:
    source_shift: Floats
    station_shift: Floats
    def __init__(
        self, source: Indices, station: Indices, shape: tuple[int, int], robust: bool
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
    def take(self, residuals: Floats, weighed: bool, constant: float | None = None) -> float: ...
