"""`low_rank` for plain matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ttfill._methods import completion
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.settings import SCHEDULE, Settings, checked
from ttfill._results.completion import Completion
from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import blas_threads, team_size
from ttfill._utils.types import Floats, Indices
from ttfill.errors import ConvergenceWarning, InputError, warn

_OPTIONS = ("form", "sigma", "lam", "tau", *SCHEDULE, "rank", "tolerance", "max_iterations")
_MOST_RANK = 40


def complete(
    data: Any,
    *,
    shape: tuple[int, int] | None = None,
    uncertainty: ArrayLike | None = None,
    warm_start: Completion | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
    **options: Any,
) -> Completion:
    given = checked("low_rank on a matrix", options, _OPTIONS)
    names = (*completion.choose_form(given, "alternating"), "tolerance", "max_iterations")
    if given["form"] == "tikhonov" and "lam" not in given:
        raise InputError("form 'tikhonov' needs lam, the weight of the misfit")
    rows, columns, values, observed, shape = _entries(data, shape)
    weights = checks.weights(checks.observed("uncertainty", uncertainty, observed), len(values))
    if warm_start is not None:
        if (
            not isinstance(warm_start, Completion)
            or (len(warm_start.L), len(warm_start.R)) != shape
        ):
            raise InputError(f"warm_start must be the Completion of a {shape} matrix")
        given.setdefault("rank", warm_start.L.shape[1])
        if min(given["rank"], *shape) != warm_start.L.shape[1]:
            raise InputError(f"warm_start has rank {warm_start.L.shape[1]}, not {given['rank']}")
    supported = np.clip(len(values) // (3 * sum(shape)), 1, _MOST_RANK)
    given["rank"] = min(given.get("rank", int(supported)), *shape)
    scale = float(np.linalg.norm(values)) or 1.0
    settings = Settings(**{"eta": scale / 100, "max_iterations": 5000, **given})
    require_memory(
        100.0 * (len(values) + sum(shape) * settings.rank), f"rank {settings.rank}", "lower rank"
    )

    team = team_size(threads, len(values))
    entries = completion.Entries(rows, columns, values, weights, shape, team)
    del rows, columns, values, weights
    monitor = Monitor("low-rank", settings.tolerance, settings.max_iterations, callback)
    start = None if warm_start is None else (warm_start.L, warm_start.R)
    if "sigma" in names and "sigma" not in given:
        settings = settings.replace(sigma=entries.floor, closest=True)
        names = tuple(name for name in names if name != "sigma")
    with blas_threads(1):
        factors = completion.solve(entries, settings, start, monitor)
    if not (monitor.converged or monitor.stopped):
        warn(f"low_rank {monitor.message}", ConvergenceWarning)
    parameters = {name: getattr(settings, name) for name in names}
    report = monitor.report(entries.misfit(entries.residual(*factors)), parameters, factors)
    return Completion(**vars(report))


def _entries(data: Any, shape: Any) -> tuple[Indices, Indices, Floats, Any, tuple[int, int]]:
    """Rows, columns and values; where in `data` those values are; and the matrix's shape."""
    if sp.issparse(data):
        coo = data.tocoo()
        if shape is not None and _shape(shape) != coo.shape:
            raise InputError(f"shape is {shape}, but the sparse matrix has {coo.shape}")
        data, shape = (coo.data, (coo.row, coo.col)), coo.shape
    if isinstance(data, tuple):
        values = checks.floats("values", data[0])
        if len(data[1]) != 2:
            raise InputError("entries must be given as (values, (rows, columns))")
        rows, columns = checks.entries(
            data[1][0], data[1][1], (2**31 - 1,) * 2 if shape is None else _shape(shape)
        )
        if values.shape != rows.shape:
            raise InputError(f"values has shape {values.shape}, but rows has {rows.shape}")
        if shape is None:
            shape = rows.max(initial=0) + 1, columns.max(initial=0) + 1
        observed = ~np.isnan(values)
        if not observed.all():
            rows, columns, values = rows[observed], columns[observed], values[observed]
    else:
        observed, shape = ~np.isnan(data), data.shape
        (rows, columns), values = np.nonzero(observed), data[observed]
    if not values.size:
        raise InputError("data holds no entries")
    checks.require("values", values, np.isfinite(values), "finite or NaN")
    checks.magnitude("the largest of the values", max(values.max(), -values.min()))
    return rows, columns, values, observed, _shape(shape)


def _shape(shape: Any) -> tuple[int, int]:
    if (
        np.shape(shape) != (2,)
        or max(sides := [checks.count("shape", n) for n in shape]) >= 2**31 - 1
    ):
        raise InputError(f"shape must be two sizes below 2³¹ − 1, not {shape}")
    return sides[0], sides[1]
