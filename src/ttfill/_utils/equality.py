"""Equality of records that hold arrays."""

import dataclasses
from typing import Any

import numpy as np


def same_fields(record: Any, other: Any) -> bool:
    """Whether `other` is the same kind of dataclass, with equal values. NaN equals NaN."""
    return type(other) is type(record) and all(
        _same(getattr(record, field.name), getattr(other, field.name))
        for field in dataclasses.fields(record)
    )


def _same(first: Any, second: Any) -> bool:
    numbers = all(np.asarray(value).dtype.kind == "f" for value in (first, second))
    return np.array_equal(first, second, equal_nan=numbers)
