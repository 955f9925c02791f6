"""Surviving a fork, in which all other threads vanish with whatever locks they held."""

import contextlib
import os
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

T = TypeVar("T")
_PATIENCE = 30  # s; the thread that a fork waits for may itself be waiting for the fork


class Lock:
    """A lock that a forked child finds open."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        _LOCKS.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()


_LOCKS: weakref.WeakSet[Lock] = weakref.WeakSet()


class _Gate:
    """Holds a fork back until other threads have left BLAS, whose locks a child cannot open."""

    def __init__(self) -> None:
        self._changed, self._forks = threading.Condition(), 0
        self._busy: Counter[int] = Counter()  # how deeply each thread is inside `closed`

    @contextlib.contextmanager
    def closed(self) -> Iterator[None]:
        """A block in which other threads may fork only at a `pause`."""
        me = threading.get_ident()
        self._enter(me, 1)
        try:
            yield
        finally:
            with self._changed:
                self._busy -= Counter([me])
                self._changed.notify_all()

    def pause(self) -> None:
        """Let a fork happen, if one is waiting."""
        if self._forks and (me := threading.get_ident()) in self._busy:
            with self._changed:
                depth = self._busy.pop(me)
                self._changed.notify_all()
            self._enter(me, depth)

    def _enter(self, me: int, depth: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._forks or me in self._busy)
            self._busy[me] += depth

    def before_fork(self) -> None:
        self.pause()  # two threads may want to fork at once
        with self._changed:
            self._forks += 1
            self._changed.wait_for(lambda: self._busy.keys() <= {threading.get_ident()}, _PATIENCE)

    def after_in_parent(self) -> None:
        with self._changed:
            self._forks -= 1
            self._changed.notify_all()

    def after_in_child(self) -> None:
        me = threading.get_ident()
        self._changed, self._forks = threading.Condition(), 0
        self._busy = +Counter({me: self._busy[me]})
        for lock in _LOCKS:
            lock._lock = threading.Lock()


gate = _Gate()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=gate.before_fork,
        after_in_parent=gate.after_in_parent,
        after_in_child=gate.after_in_child,
    )


class cached_property(Generic[T]):
    """`functools.cached_property` without the lock that all instances share before Python 3.12."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value
