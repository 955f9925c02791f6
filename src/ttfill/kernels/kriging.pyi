from ttfill._utils.types import Indices
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.merging import Merging

class Form: ...

class Kriging(Compiled):
    def __init__(
        self, merging: Merging, form: Form, place: Indices, source: Indices, station: Indices
    ) -> None: ...
