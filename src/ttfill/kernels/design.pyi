from ttfill._utils.types import Indices
from ttfill.kernels.compiled import Compiled

class Design:
    tiles: int
    taps: int
    size: int
    def __init__(self, layout: object, sampling: object, laplacian: object) -> None: ...
    @property
    def counts(self) -> Indices: ...

class NormalProduct(Compiled):
    def __init__(
        self, design: Design, lam: float, smoothing: float, coupling: float, threads: int
    ) -> None: ...
