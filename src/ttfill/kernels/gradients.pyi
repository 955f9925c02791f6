from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats
from ttfill.kernels.equations import Equations

class Gradients:
    gain: float
    def __init__(self, equations: Equations, wide: bool) -> None: ...
    def adopt(self, equations: Equations) -> bool: ...
    def start(
        self,
        x: NDArray[Any],
        data: NDArray[Any],
        precision: Floats,
        preconditioner: Floats,
        centre: NDArray[Any] | None = None,
        pull: NDArray[Any] | None = None,
        stiffness: Floats = ...,
    ) -> float: ...
    def step(self) -> float: ...
