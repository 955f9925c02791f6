from ttfill._utils.types import Floats, Indices
from ttfill.kernels.compiled import Compiled

class GridReading(Compiled):
    def __init__(self, to_cube: Compiled, cells: Indices, taps: Floats) -> None: ...
