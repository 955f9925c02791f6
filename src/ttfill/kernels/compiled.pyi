import enum
from collections.abc import Callable

from ttfill._utils.types import Floats

class Status(enum.IntEnum):
    DONE = 0
    NOT_CONVERGED = 1
    UNREACHABLE = 2
    BROKE_DOWN = 3
    WRONG_SIZE = 4
    NOT_FINITE = 5
    STOPPED = 6
    BAD_INPUT = 8

class Compiled:
    inputs: int
    outputs: int
    iterations: int
    def __call__(self, x: Floats, out: Floats) -> Status: ...

class Interpreted(Compiled):
    def __init__(
        self, function: Callable[[Floats, Floats], object], inputs: int, outputs: int
    ) -> None: ...
