from typing import Any

from numpy.typing import NDArray

from ttfill._utils.types import Floats, Indices

class Rows:
    def __init__(self, picks: Indices, rows: NDArray[Any]) -> None: ...

class Preconditioner:
    diagonal: Floats
    def __init__(self, size: int, blocks: list[Rows], threads: int) -> None: ...
