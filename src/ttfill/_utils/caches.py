"""Caches that are left out of a pickle."""

import hashlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Transient(Generic[T]):
    """A value that is made when it is first needed."""

    _value: T | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def get(self, make: Callable[[], T]) -> T:
        if self._value is None:
            self._value = make()
        return self._value


def digest(arrays: Any) -> bytes:
    """A fingerprint of nested tuples of arrays."""
    if isinstance(arrays, tuple):
        return hashlib.sha256(b"".join(map(digest, arrays))).digest()
    return hashlib.sha256(np.ascontiguousarray(arrays).data).digest()
