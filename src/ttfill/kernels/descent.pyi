from ttfill._utils.types import Floats, Indices
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.lr_step import Factors
from ttfill.kernels.wstep import WStep

class Descent(Compiled):
    step: WStep
    sigma: float
    tolerance: float
    max_iterations: int
    momentum: bool
    objective: float
    misfit: float
    change: float
    stride: float
    gap: float
    data_norm: float
    def __init__(self, step: WStep, factors: Factors | None) -> None: ...
    def start(self, values: Floats, w: Floats | None) -> None: ...
    def renumber(self, rows: Indices, inputs: int, sources: Indices) -> None: ...
    def set_eta(self, eta: float, revive: bool = False) -> None: ...
    def iterate(self) -> int: ...
    def state(self) -> tuple[Floats, tuple[Floats, Floats] | None]: ...

class GridReading(Compiled):
    def __init__(self, to_cube: Compiled, cells: Indices, taps: Floats) -> None: ...
