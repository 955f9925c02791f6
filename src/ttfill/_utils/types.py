"""Names for the kinds of array that are passed around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[Any]
State: TypeAlias = dict[str, Any]  # of arrays, of what JSON can hold, and of further states
