from ttfill._utils.types import Floats, Indices

class MedianPolish:
    constant: float
    spread: float
    source_shift: Floats
    station_shift: Floats
    miss: Floats
    def __init__(
        self,
        source: Indices,
        station: Indices,
        shape: tuple[int, int],
        constant: float | None,
        robust: bool,
    ) -> None: ...
    def __call__(self, values: Floats) -> None: ...
