"""How many threads the kernels and BLAS may use."""

import contextlib
import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from ttfill._utils import checks, progress
from ttfill._utils.forks import Lock, cached_property, gate
from ttfill.kernels.runtime import available_threads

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
    """One limit for all overlapping solves: the lowest holds, and the last takes it back."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._limits: list[int] = []
        self._unlimited: dict[Any, int] = {}  # each library's own count of threads

    @contextlib.contextmanager
    def __call__(self, threads: int) -> Iterator[None]:
        with gate.closed():
            with self._lock:
                if not self._limits:
                    self._unlimited = {blas: blas.num_threads for blas in self._libraries}
                self._limits.append(threads)
                self._apply()
            try:
                yield
            finally:
                with self._lock:
                    self._limits.remove(threads)
                    self._apply()

    def spare_the_program(self) -> None:
        """Leave alone any BLAS that the compiled program which calls us is linked with."""
        with self._lock:
            self._libraries = [blas for blas in self._libraries if not _is_the_programs(blas)]

    def _apply(self) -> None:
        for blas, unlimited in self._unlimited.items():
            wanted = min(*self._limits, *self._unlimited.values()) if self._limits else unlimited
            if blas.num_threads != wanted:
                _set_threads(blas, wanted)

    @cached_property
    def _libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, to be found as well)
        from threadpoolctl import ThreadpoolController

        return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(blas: Any, threads: int) -> None:
    """threadpoolctl 3.8 heeds only the first thread to set a limit, until it is told to forget."""
    forget = getattr(blas, "clear_controlling_thread", lambda force: None)
    forget(force=True)
    blas.set_num_threads(threads)
    forget(force=True)


def _is_the_programs(blas: Any) -> bool:
    """Whether the whole process sees its functions. It does not see those that Python loads."""
    program = ctypes.CDLL(None)
    return any(
        _address(program, name) == address
        for name in blas.check_symbols
        if (address := _address(blas.dynlib, name))
    )


def _address(library: ctypes.CDLL, name: str) -> int | None:
    return ctypes.cast(getattr(library, name, None) or 0, ctypes.c_void_p).value


blas_threads = _BlasLimit()
