from collections.abc import Callable, Sequence

from ttfill._utils.types import Floats, Indices

class BlockSolver:
    weights: Floats
    def __init__(
        self, picks: int, members: Sequence[Indices], function: Callable[[Floats, Floats], object]
    ) -> None: ...

class Inverses(BlockSolver):
    def __init__(
        self, picks: int, members: Sequence[Indices], inverses: Sequence[Floats], threads: int = 1
    ) -> None: ...
