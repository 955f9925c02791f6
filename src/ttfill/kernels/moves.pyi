from ttfill._utils.types import Floats
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.merging import Merging

class Moves:
    def __init__(
        self,
        merging: Merging,
        blocks: Inverses,
        prior: Floats,
        noise: Floats,
        first_constant: float,
        slopes: Floats,
        query_slopes: Floats,
        delays: Floats,
        query_delays: Floats,
    ) -> None: ...
