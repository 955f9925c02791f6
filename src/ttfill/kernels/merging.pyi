from ttfill._utils.types import Floats, Indices

class Merging:
    def __init__(
        self,
        inputs: int,
        rows: Indices,
        first: Indices,
        share: Floats,
        extra: Floats,
        constant: float,
        first_value: Floats,
        shifted: list[Indices],
    ) -> None: ...
