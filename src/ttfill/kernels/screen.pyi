from ttfill._utils.types import Floats
from ttfill.kernels.left_out import LeftOut
from ttfill.kernels.merging import Merging

class Screen:
    def __init__(self, merging: Merging, left_out: LeftOut, noise: Floats) -> None: ...
