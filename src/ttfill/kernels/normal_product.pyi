from ttfill.kernels.compiled import Compiled
from ttfill.kernels.design import Design

class NormalProduct(Compiled):
    def __init__(
        self, design: Design, lam: float, smoothing: float, coupling: float, threads: int
    ) -> None: ...
