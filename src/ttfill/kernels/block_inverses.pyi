from collections.abc import Iterable

from ttfill._utils.types import Floats, Indices

class Inverses:
    def __init__(
        self, picks: int, blocks: Iterable[tuple[Indices, Floats]], threads: int
    ) -> None: ...
