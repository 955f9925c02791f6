from ttfill._utils.types import Floats
from ttfill.kernels.design import Design
from ttfill.kernels.wstep import WStep

class RefactoredStep(WStep):
    def __init__(self, design: Design, smoothing: float, threads: int, band: Floats) -> None: ...
