from ttfill._utils.types import Floats

def ray_features(starts: Floats, ends: Floats, length: float) -> Floats: ...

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
        even: bool = False,
    ) -> None: ...
