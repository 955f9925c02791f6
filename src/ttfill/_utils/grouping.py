"""Gathering the rows that share a key."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Flags, Indices


def factorise(keys: NDArray[Any]) -> tuple[Indices, Indices]:
    """Number the distinct keys by first appearance: each row's number, each number's first row."""
    items = keys.tolist()  # hashing beats np.unique's sort on text several times over
    numbers = {key: number for number, key in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(numbers.__getitem__, items), np.intp, len(items))
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def factorise_rows(*columns: NDArray[Any]) -> tuple[Indices, Indices]:
    """`factorise` for the rows of several columns."""
    index, first = factorise(columns[0])
    for column in columns[1:]:
        if (column != column[first][index]).any():  # most often it adds nothing
            index, first = factorise(index * len(column) + factorise(column)[0])
    return index, first


def renumbered(keys: Indices) -> tuple[Indices, Indices]:
    """The distinct keys in order, and each row's place among them. No key may be negative."""
    if keys.max(initial=0) > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def split_by(keys: Indices) -> list[Indices]:
    """The rows of each distinct key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def pieces(parts: list[Indices], most: int) -> list[Indices]:
    """The parts, each cut evenly into pieces of at most `most` rows."""
    return [piece for part in parts for piece in np.array_split(part, -(-len(part) // most))]


def every_nth_key(keys: Indices, step: int) -> Flags:
    """All the rows of one key in every `step`, which samples whole sources evenly."""
    return np.asarray(renumbered(keys)[1] % step == 0)
