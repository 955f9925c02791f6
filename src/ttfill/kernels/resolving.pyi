from typing import Any

from numpy.typing import NDArray

from ttfill.kernels.equations import Equations

class Resolver:
    def __init__(self, equations: Equations, *first_solve: NDArray[Any] | float) -> None: ...
