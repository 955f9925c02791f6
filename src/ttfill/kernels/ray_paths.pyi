from ttfill._utils.types import Floats, Indices

class Ends:
    rays: int
    def __init__(
        self, source: Indices, sources: Floats, receiver: Indices, receivers: Floats
    ) -> None: ...
    def features(self, length: float) -> Floats: ...

class Lattices:
    def __init__(
        self,
        cells: Floats,
        deviations: Floats,
        origin: tuple[float, float, float],
        usual_depth: float,
        ceiling: float,
        step: float,
        steps: int,
        slight: float,
    ) -> None: ...
