"""The steps of cokriging: fit the covariance, weigh the outliers down, and solve."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.cokrige.exact import ExactSolver
from ttfill._methods.cokrige.field import Kriged, KrigedErrorBars
from ttfill._methods.cokrige.grouped import solve_groups
from ttfill._methods.cokrige.prepared import KrigingSolver
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.cokrige.screening import screen
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.protocol import Fit, Method, SolverPlan
from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill.errors import ConvergenceWarning, warn

_EXACT_WORK = 1e8  # picks × (sources + stations), which is the cost of one product


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigedFit(Fit):
    field: Kriged
    repeats: Repeats


class Cokrige(Method[KrigedFit]):
    name = "cokrige"
    options = (
        *("covariance", "robust", "form", "tolerance", "max_iterations"),
        *("callback", "executor", "threads"),
    )
    forms = ("exact", "grouped")
    grid_bound = False
    prepared_tolerance = 1e-4

    def fit(self, observations: Observations, grid: Grid, **options: Any) -> KrigedFit:
        return cokrige(observations, **options)

    def gives_error_bars(self, options: Mapping[str, Any]) -> bool:
        return True

    def options_to_prepare(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**options, "form": checks.choice("form", options.get("form", "exact"), ["exact"])}

    def prepare(self, fit: KrigedFit, plan: SolverPlan) -> KrigingSolver:
        return KrigingSolver(fit.field, fit.repeats, plan)


COKRIGE = Cokrige()


def cokrige(
    observations: Observations,
    *,
    covariance: Mapping[str, float] | None = None,
    robust: bool = True,
    form: str | None = None,
    tolerance: float = 1e-5,
    max_iterations: int = 5000,
    callback: Callback | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
) -> KrigedFit:
    settings: dict[str, Any] = {
        "robust": checks.flag("robust", robust),
        "form": _choose_form(observations, form),
        "tolerance": checks.number("tolerance", tolerance, zero=True),
        "max_iterations": checks.count("max_iterations", max_iterations),
    }
    monitor = Monitor(
        "conjugate gradients", settings["tolerance"], settings["max_iterations"], callback
    )
    if unplaced := np.isnan(observations.sources[np.unique(observations.source), 0]).sum():
        warn(f"{unplaced:,} sources have no position, so cokriging drops the terms that need one")

    process, geometry, repeats, _, flagged = screen(observations, covariance, robust, threads)
    if settings["form"] == "grouped":
        field = solve_groups(process, geometry, executor)
        monitor.done(change=0.0)
        monitor.message = f"solved directly in {len(field.parts):,} groups"
    else:
        solver = ExactSolver(process, geometry)
        field = Kriged(
            process,
            [(np.arange(len(process.picks)), solver.solve(process.picks.value, monitor))],
            None,
        )
    if not (monitor.converged or monitor.stopped):
        warn(f"cokrige {monitor.message}", ConvergenceWarning)

    residual = field.mean(observations.queries) - observations.value
    misfit = np.linalg.norm(residual * checks.weights(observations.uncertainty, len(residual)))
    report = monitor.report(
        float(misfit), {"covariance": dict(process.covariance.values), **settings}
    )
    error_bars = KrigedErrorBars(process, geometry)
    return KrigedFit(
        field=field, report=report, error_bars=error_bars, outliers=flagged, repeats=repeats
    )


def _choose_form(observations: Observations, form: str | None) -> str:
    sources, stations = len(np.unique(observations.source)), len(observations.stations)
    if form is None:
        form = "exact" if len(observations) * (sources + stations) <= _EXACT_WORK else "grouped"
    if checks.choice("form", form, Cokrige.forms) == "exact":
        require_memory(
            100.0 * (sources**2 + stations**2) + 5000.0 * len(observations),
            f"exact cokriging of {sources:,} sources and {stations:,} stations",
            "use form 'grouped'",
        )
    return form
