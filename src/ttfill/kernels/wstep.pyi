from collections.abc import Callable

from ttfill._utils.types import Floats
from ttfill.kernels.design import Design

class WStep:
    eta: float
    lam: float
    misfit: float
    held_lam: float
    def run(
        self,
        d: Floats,
        b: Floats,
        eta: float,
        *,
        sigma: float | None = None,
        lam: float | None = None,
        slope: bool = False,
    ) -> tuple[Floats, float, float | None]: ...

class ExternalStep(WStep):
    def __init__(
        self,
        design: Design,
        smoothing: float,
        threads: int,
        solver: Callable[[Floats, Floats, float, float, Floats], tuple[float, float]],
    ) -> None: ...

class RefactoredStep(WStep):
    def __init__(self, design: Design, smoothing: float, threads: int, band: Floats) -> None: ...
