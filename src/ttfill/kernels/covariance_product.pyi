from ttfill._utils.types import Floats, Indices
from ttfill.kernels.compiled import Compiled

class Side:
    def __init__(
        self,
        inward: Indices,
        outward: Indices,
        table: Floats | None,
        classes_in: int,
        classes_out: int,
    ) -> None: ...

class SeparableProduct(Compiled):
    def __init__(
        self,
        source: Side,
        receiver: Side,
        scale: float,
        features_in: Floats,
        features_out: Floats,
        scratch: Floats,
        threads: int,
    ) -> None: ...
