from ttfill._utils.types import Floats, Indices

class Terms:
    def __init__(
        self,
        pool: Floats,
        factors: Indices,
        features: Floats,
        column_features: Floats,
        spans: Indices,
    ) -> None: ...
    def dense(self, terms: int, lower: bool) -> Floats: ...
    def contract(self, w: Floats, v: Floats) -> tuple[Floats, Floats]: ...
