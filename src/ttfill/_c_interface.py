"""The Python behind ttfill.h: it makes solvers from the bytes that the C library hands over."""

import contextlib
import ctypes
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

import ttfill
import ttfill.kernels.solver
from ttfill._api.interpolation import default_grid
from ttfill._utils import checks
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError, TooLargeError, TtfillWarning, warn
from ttfill.kernels import runtime
from ttfill.kernels.solver import Solver, fill_scores, renew_weights

_BAD_INPUT, _NO_MEMORY, _NO_PYTHON, _FAILED = range(8, 12)  # as in ttfill.h
_making = threading.Lock()  # warnings can be caught on only one thread at a time
_program = ctypes.CDLL(None)

Made: TypeAlias = tuple["Handle", Solver, bytes, int, int]


class Handle:
    """What a `ttfill_solver` holds on to, with the strings that it lends to its caller."""

    def __init__(self, solver: ttfill.Prepared, caught: list[str]) -> None:
        self.solver, self.warnings = solver, _encoded("\n".join(dict.fromkeys(caught)))
        picks = solver.result.picks
        self._sources, self._stations = (
            [_encoded(name) for name in sites.name.tolist()]
            for sites in (picks.sources, picks.stations)
        )

    def pick(self, row: int) -> tuple[bytes, bytes, float]:
        picks = self.solver.result.picks
        assert picks.residual is not None
        source, station = picks.source_index[row], picks.station_index[row]
        return self._sources[source], self._stations[station], float(picks.residual[row])

    def reweigh(self, residuals: memoryview, use: bytes | None) -> int:
        flags = None if use is None else np.frombuffer(use, bool)
        with _within_the_callers_loop():
            return renew_weights(self.solver.compiled, np.frombuffer(residuals), flags)

    def scores(self, out: memoryview, _: None) -> int:
        with _within_the_callers_loop():
            return fill_scores(self.solver.compiled, np.frombuffer(out))

    def with_caveat(self) -> bytes | None:
        """The warnings with that of the last solve, if it has one."""
        caveat = _encoded(self.solver.compiled.caveat)
        return b"\n".join(filter(None, [self.warnings, caveat])) if caveat else None


def start(embedded: bool) -> object:
    """The capsule of the solve. An `embedded` interpreter is ours, and has no signals."""
    if embedded:
        runtime.leave_signals_to_the_host()
    blas_threads.spare_the_program()
    return vars(ttfill.kernels.solver)["__pyx_capi__"]["solve_address"]


def explain(error: BaseException) -> tuple[int, bytes]:
    """An exception's status and message."""
    if isinstance(error, MemoryError | TooLargeError):
        return _NO_MEMORY, _encoded(str(error) or "out of memory")
    if isinstance(error, InputError | OSError):
        return _BAD_INPUT, _encoded(error)
    status = _NO_PYTHON if isinstance(error, ImportError) else _FAILED
    return status, _encoded(f"{type(error).__name__}: {error}")


def create(
    sources: bytes,
    stations: bytes,
    pairs: tuple[bytes, bytes],
    residuals: bytes,
    uncertainties: bytes | None,
    queries: tuple[bytes, bytes] | tuple[None, None],
    text: bytes,
) -> Made:
    options = _parsed(text)
    places = _CallersSites(sources, stations, options.pop("first", 0), options.pop("degrees", None))
    values = np.frombuffer(residuals)
    checks.require("residuals", values, np.isfinite(values), "finite")  # `Picks` would drop a NaN
    if len(values) > 1 and not np.ptp(values):
        raise InputError(
            "the residuals are all the same: give real ones, for the solver to learn from"
        )
    if "phase" in options:
        raise InputError(
            "the option phase is for a saved fit: a survey holds the picks of one phase"
        )
    stated = None if uncertainties is None else np.frombuffer(uncertainties)

    def prepare() -> ttfill.Prepared:
        places.check_unit()
        picks = ttfill.Picks(**places.columns(*pairs, ""), residual=values, uncertainty=stated)
        picks = picks.projected(options.pop("crs", None))
        at: Any = "picks" if queries[0] is None else places.columns(*queries, "query_")
        return ttfill.prepare(picks, _grid(picks, "cokrige", options), at=at, **options)

    return _made(prepare)


def load(path: bytes, queries: bytes | None, text: bytes) -> Made:
    options = _parsed(text)

    def prepare() -> ttfill.Prepared:
        fit = ttfill.load(os.fsdecode(path))
        at: Any = ttfill.io.read_queries(os.fsdecode(queries)) if queries else "picks"
        grid = _grid(fit.picks, next(iter(fit.values())).method, options)
        return ttfill.prepare(fit, grid, at=at, **options)

    return _made(prepare)


def _made(prepare: Callable[[], ttfill.Prepared]) -> Made:
    with _making, _within_the_callers_loop(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TtfillWarning)
        solver = prepare()
    handle, kernel = Handle(solver, [str(warning.message) for warning in caught]), solver.compiled
    return handle, kernel, handle.warnings, kernel.inputs, kernel.outputs


def _within_the_callers_loop() -> contextlib.AbstractContextManager[None]:
    """Inside an OpenMP loop the cores are taken, and OpenBLAS prints a warning if it uses more."""
    inside = hasattr(_program, "omp_in_parallel") and _program.omp_in_parallel()
    return blas_threads(1) if inside else contextlib.nullcontext()


class _CallersSites:
    """The caller's tables of positions. Its numbers for their rows begin at `first`."""

    def __init__(self, sources: bytes, stations: bytes, first: int, degrees: bool | None) -> None:
        self._sources, self._stations = (
            np.frombuffer(b).reshape(-1, 3) for b in (sources, stations)
        )
        self._first = checks.count("first", first, least=0)
        self._stated = degrees is not None
        self._axes = ("lon", "lat") if checks.flag("degrees", degrees or False) else ("x", "y")

    def check_unit(self) -> None:
        """A few km across and far from their origin, positions are more likely to be degrees."""
        places = self._stations[np.isfinite(self._stations[:, :2]).all(axis=1), :2]
        if self._stated or not len(places) or (np.abs(places) > [360, 90]).any():
            return
        if 0 < np.ptp(places, axis=0).max() < min(10, np.abs(places.mean(axis=0)).max()):
            warn(
                "x and y look like degrees, and are taken for km: say degrees=true or degrees=false"
            )

    def columns(self, source: bytes, station: bytes, prefix: str) -> dict[str, Any]:
        """Those of some pairs, as `Picks` and `Result.predict` take them."""
        sources, origins = self._rows(prefix + "source", source, self._sources)
        stations, ends = self._rows(prefix + "station", station, self._stations)
        return {
            "source": sources,
            "station": stations,
            **{f"source_{a}": v for a, v in zip((*self._axes, "depth"), origins.T, strict=True)},
            **dict(zip((*self._axes, "elevation"), ends.T, strict=True)),
        }

    def _rows(self, name: str, given: bytes, table: Floats) -> tuple[Indices, Floats]:
        numbers = np.frombuffer(given, np.intc).astype(np.intp)
        first, last = self._first, self._first + len(table) - 1
        if (wrong := np.flatnonzero((numbers < first) | (numbers > last))).size:
            raise InputError(
                f"{name} must be from {first} to {last}, and entry {wrong[0] + first} is "
                f"{numbers[wrong[0]]}"
            )
        return numbers, table[numbers - first]


def _grid(picks: ttfill.Picks, method: str, options: dict[str, Any]) -> ttfill.Grid | None:
    """That of the options `region` and `spacing`, which are taken out."""
    region, spacing = options.pop("region", None), options.pop("spacing", None)
    if region is None and spacing is None:
        return None
    return default_grid(picks, [options.get("method", method)], region, spacing)


def _parsed(text: bytes) -> dict[str, Any]:
    """Options such as "method=relax, region=0/50/0/40 robust=false"."""
    pairs = [word.partition("=") for word in os.fsdecode(text).replace(",", " ").split()]
    for name, _, value in pairs:
        if not (name and value) or name in ("picks", "grid", "at"):
            raise InputError(f"cannot read the option {name!r}: write options as in threads=1")
    return {name: value if name == "phase" else _value(value) for name, _, value in pairs}


def _value(text: str) -> Any:
    if (word := text.lower().strip(".")) in ("true", "false"):
        return word == "true"
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        numbers = [float(part) for part in text.lower().replace("d", "e").split("/")]
        return numbers if len(numbers) > 1 else numbers[0]
    return text


def _encoded(text: object) -> bytes:
    return str(text).replace("\0", " ").encode(errors="replace")
