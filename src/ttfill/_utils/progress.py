"""Progress of long work, for whoever listens. The library itself never prints."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

from ttfill._utils.forks import gate

Listener: TypeAlias = Callable[[str, int, int], None]
T = TypeVar("T")

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def on_progress(listener: Listener | None) -> Iterator[None]:
    """Call ``listener(task, done, total)`` as the work inside the block advances.

    Parameters
    ----------
    listener : callable or None
        None silences an outer listener.

    Examples
    --------
    >>> tasks = set()
    >>> with ttfill.on_progress(lambda task, done, total: tasks.add(task)):
    ...     result = ttfill.interpolate(picks)
    >>> "fitting the covariance" in tasks
    True
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(task: str, done: int, total: int) -> None:
    """Tell the listener, if there is one, how far `task` has come."""
    gate.pause()
    if (listener := _listener.get()) is not None:
        listener(task, done, total)


def track(task: str, items: Iterable[T], total: int) -> Iterator[T]:
    """Yield `items`, reporting each as done when the next is asked for.

    A loop that may end early reports the end itself.
    """
    report(task, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(task, done, total)
