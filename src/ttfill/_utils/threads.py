"""How many threads the kernels and BLAS may use."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from ttfill._utils import checks, progress
from ttfill._utils.forks import Lock, gate
from ttfill.kernels.teams import available_threads

T = TypeVar("T")
U = TypeVar("U")

# Below this many numbers, a thread gains little and loses much whenever its core is busy.
_WORK_PER_THREAD = 10_000
_WORK_PER_BLAS_THREAD = 500_000  # its idle threads spin for long, against the kernels'

_share_of_cores = ContextVar[Callable[[], int]]("share_of_cores", default=available_threads)


def team_size(threads: int | None, work: int) -> int:
    """The `threads` asked for, or as many as `work` numbers are worth; at most one a core."""
    if threads is None:
        return max(1, min(available_cores(), work // _WORK_PER_THREAD))
    return min(checks.count("threads", threads), os.cpu_count() or 1)


def blas_team(threads: int | None, work: int) -> int:
    """The threads for BLAS beside kernels that get `team_size`."""
    return min(team_size(threads, work), max(1, work // _WORK_PER_BLAS_THREAD))


def on_threads(
    task: str | None, function: Callable[[T], U], items: Sequence[T], threads: int | None
) -> list[U]:
    """`function` of each item, in order. It should spend its time in kernels that free the GIL.

    Each thread takes the next item when it is free, so one on a busy core holds no other up. The
    threads share the cores, should `function` ask for threads in turn.
    """
    cores = available_cores() if threads is None else team_size(threads, 0)
    team, abandoned, finished = min(len(items), cores), threading.Event(), list[None]()

    def tracked(results: Iterable[U]) -> list[U]:
        return list(results if task is None else progress.track(task, results, len(items)))

    def stop_if_abandoned(*_: object) -> None:
        if abandoned.is_set():
            raise CancelledError

    def work(item: T) -> U:
        _share_of_cores.set(lambda: cores // min(team, len(items) - len(finished)))
        with gate.closed(), progress.on_progress(stop_if_abandoned):
            answer = function(item)
        finished.append(None)
        return answer

    with blas_threads(1):
        if team <= 1:
            return tracked(map(function, items))
        pool = ThreadPoolExecutor(team)
        try:
            return tracked(pool.map(work, items))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    """All that the process may use, or this thread's share of them."""
    return _share_of_cores.get()()


class _BlasLimit:
    """One limit for all overlapping solves: the first sets it and the last takes it back."""

    def __init__(self) -> None:
        self.lock = Lock()
        self.users = 0
        self.limiter: Any = None

    @contextlib.contextmanager
    def __call__(self, threads: int) -> Iterator[None]:
        with gate.closed(), self._limited(threads):
            yield

    @contextlib.contextmanager
    def _limited(self, threads: int) -> Iterator[None]:
        with self.lock:
            if not self.users:
                blas = _controller()
                current = [library.num_threads for library in blas.lib_controllers]
                self.limiter = blas.limit(limits=min([threads, *current]))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limiter.restore_original_limits()


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, to be found as well)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


blas_threads = _BlasLimit()
