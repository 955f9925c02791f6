from ttfill._utils.types import Floats
from ttfill.kernels.design import Design
from ttfill.kernels.wstep import WStep

class FactoredStep(WStep):
    def __init__(self, design: Design, smoothing: float, threads: int, bands: Floats) -> None: ...
    @property
    def dense(self) -> bool: ...
