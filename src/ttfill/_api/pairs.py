"""The pairs of a source and a receiver at which a prepared solver gives its values."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttfill._data.columns import labels
from ttfill._data.observations import Pairs
from ttfill._data.phases import rows_of
from ttfill._data.picks import Picks
from ttfill._data.tables.frames import frame_table
from ttfill._data.tables.headings import Headings
from ttfill._data.tables.usable import query_columns
from ttfill._results.result import Result, checked_arguments, own_queries
from ttfill._utils import checks
from ttfill._utils.messages import first_few
from ttfill.errors import InputError

_COLUMNS = sorted({"phase", *inspect.signature(Result.predict).parameters} - {"self", "std"})


class SolverOutput(NamedTuple):
    """Where each solve gives its values, and the shape of the array that holds them."""

    queries: Pairs
    shape: tuple[int, ...]


def asked_pairs(at: Any) -> Callable[[Result], SolverOutput]:
    """Read `at` now, so that a mistake shows before the fit. Its pairs are found afterwards."""
    if isinstance(at, str) and at == "picks":
        return lambda result: SolverOutput(own_queries(result), (len(result.picks),))
    if isinstance(at, Picks):
        at = at.to_frame()
    if hasattr(at, "iloc"):
        at = query_columns(frame_table(at, "queries", Headings()))
    if not isinstance(at, Mapping):
        raise InputError(
            f'at must be a DataFrame, a mapping of columns or "picks", not {at!r:.60}; '
            "ttfill.io.read_queries reads a file"
        )
    checks.known_options("at", at, _COLUMNS)
    if at.get("source") is None:
        raise InputError("at needs a source for each query")
    return lambda result: _found(result, dict(at))


def _found(result: Result, columns: dict[str, Any]) -> SolverOutput:
    if (phases := columns.pop("phase", None)) is not None and result.phase is not None:
        phases = labels("phase", phases).ravel()
        if (other := ~rows_of(phases, result.phase)).any():
            raise InputError(
                f"this solver is for {result.phase}, and {other.sum():,} queries ask for "
                f"{first_few(np.unique(phases[other]))}: prepare a solver for each phase"
            )
    asked = checked_arguments(result, columns)
    if not len(asked.queries.source):
        raise InputError("at holds no queries")
    return SolverOutput(asked.queries, asked.shape or (1,))
