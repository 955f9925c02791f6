"""Pieces of messages."""

import numpy as np
from numpy.typing import ArrayLike


def first_few(names: ArrayLike, most: int = 5) -> str:
    """The first few distinct names, for a message."""
    distinct = list(dict.fromkeys(map(str, np.ravel(names).tolist())))
    others = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + others
