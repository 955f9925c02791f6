from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Floats

class Basis:
    def __init__(self, terms: Sequence[tuple[Any, ...]], ceiling: float) -> None: ...
    def entries(
        self, coordinates: Floats, repeated: NDArray[np.uint8]
    ) -> tuple[NDArray[np.int64], NDArray[np.uint64], NDArray[np.float32]]: ...
