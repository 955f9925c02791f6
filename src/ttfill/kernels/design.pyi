from ttfill._utils.types import Indices

class Design:
    tiles: int
    taps: int
    size: int
    def __init__(self, layout: object, sampling: object, laplacian: object) -> None: ...
    @property
    def counts(self) -> Indices: ...
