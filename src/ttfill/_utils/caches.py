"""Caches that are left out of a pickle."""

import hashlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from ttfill._utils.types import Floats

T = TypeVar("T")
_MOST_KEPT = 4_000_000  # numbers


class Transient(Generic[T]):
    """A value that is made when it is first needed."""

    _value: T | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def get(self, make: Callable[[], T]) -> T:
        if self._value is None:
            self._value = make()
        return self._value


class LastAnswer(Transient[tuple[bytes, Floats]]):
    """What a function gave last, unless that was large. Callers must not change it."""

    def recall(self, function: Callable[[T], Floats], question: T) -> Floats:
        """The `question` is nested tuples of arrays."""
        key, last = digest(question), self._value
        if last is not None and last[0] == key:
            return last[1]
        answer = function(question)
        self._value = (key, answer) if answer.size <= _MOST_KEPT else None
        return answer


def digest(arrays: Any) -> bytes:
    """A fingerprint of nested tuples of arrays."""
    if isinstance(arrays, tuple):
        return hashlib.sha256(b"".join(map(digest, arrays))).digest()
    return hashlib.sha256(np.ascontiguousarray(arrays).data).digest()
