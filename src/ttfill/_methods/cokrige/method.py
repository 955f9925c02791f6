"""The steps of cokriging: fit the covariance, weigh the outliers down, and solve."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.cokrige.borrowing import LEAD, LOADINGS, Borrowed, JointErrorBars, JointField
from ttfill._methods.cokrige.error_bars import KrigedErrorBars
from ttfill._methods.cokrige.exact import solve_exactly
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.cokrige.grouped import solve_groups
from ttfill._methods.cokrige.prepared import KrigingSolver
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.cokrige.saved import kriged_state, restored_kriged
from ttfill._methods.cokrige.screening import screen
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.protocol import Fit, Lead, Method, Restoring, SolverPlan
from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill._utils.types import State
from ttfill.errors import ConvergenceWarning, warn

_EXACT_WORK = 2e7  # picks × (sources + stations), which is the cost of one product
_EXACT_PLACES = 1500  # sources or stations; their tables grow with the square


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigedFit(Fit):
    """`own` and `own_error_bars` are without what was borrowed from another phase."""

    own: Kriged
    own_error_bars: KrigedErrorBars
    repeats: Repeats | None  # a restored fit has none, and is not prepared


class Cokrige(Method[KrigedFit]):
    name = "cokrige"
    options = (
        *("covariance", "robust", "joint", "form", "tolerance", "max_iterations"),
        *("callback", "executor", "threads"),
    )
    forms = ("exact", "grouped")
    grid_bound = False
    prepared_tolerance = 1e-4

    def fit(self, observations: Observations, grid: Grid, **options: Any) -> KrigedFit:
        options.pop("joint", None)  # `options_of_lead` has seen to it
        return cokrige(observations, **options)

    def fit_to_prepare(self, observations: Observations, grid: Grid, **options: Any) -> KrigedFit:
        return self.fit(observations, grid, moving=True, **options)

    def gives_error_bars(self, options: Mapping[str, Any]) -> bool:
        return True

    def options_of_lead(self, options: Mapping[str, Any]) -> Mapping[str, Any] | None:
        shared = {
            name: v for name, v in options.items() if name in ("robust", "executor", "threads")
        }
        if not checks.flag("joint", options.get("joint", True)):
            return None
        if not isinstance(given := options.get("covariance"), Mapping):
            return shared
        held = {
            name.removeprefix(LEAD): v for name, v in given.items() if str(name).startswith(LEAD)
        }
        return shared | {"covariance": held} if held else None

    def state(self, fit: KrigedFit) -> State:
        borrowed = None
        if isinstance(fit.field, JointField):
            given = fit.field.borrowed
            arrays = {"stations": given.stations, "loadings": given.loadings}
            borrowed = {"lead": kriged_state(given.lead), **arrays}
        return {"own": kriged_state(fit.own), "borrowed": borrowed}

    def restore(self, state: State, shared: Restoring) -> KrigedFit:
        borrowed = None
        if (saved := state["borrowed"]) is not None:
            lead = restored_kriged(saved["lead"], shared)
            borrowed = Borrowed(*lead, saved["stations"], saved["loadings"])
        own = restored_kriged(state["own"], shared)
        return _joined(*own, borrowed, repeats=None, **shared.members)

    def options_to_prepare(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """A lead would go stale as the residuals change, so a prepared solver has none."""
        return {**options, "joint": False}

    def prepare(self, fit: KrigedFit, plan: SolverPlan) -> KrigingSolver:
        assert fit.repeats is not None
        return KrigingSolver(fit.own, fit.repeats, fit.report.parameters["robust"], plan)


COKRIGE = Cokrige()


def cokrige(
    observations: Observations,
    *,
    covariance: Mapping[str, float] | None = None,
    robust: bool = True,
    lead: Lead[KrigedFit] | None = None,
    form: str | None = None,
    tolerance: float = 1e-5,
    max_iterations: int = 5000,
    callback: Callback | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    moving: bool = False,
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
        warn(
            f"{unplaced:,} sources have no position, so cokriging cannot compare them "
            "with their neighbours"
        )

    borrowed, given = None, observations.value
    if lead is not None:
        unloaded = Borrowed(lead.fit.own, lead.fit.own_error_bars, lead.stations, np.zeros(3))
        borrowed = unloaded.fitted(observations, lead.ratio, covariance)
        observations = observations.replace(
            value=observations.value - borrowed.mean(observations.queries)
        )
    elif isinstance(covariance, Mapping) and LOADINGS[0] in covariance:
        warn(
            "the covariance was fitted with the help of another phase, "
            "so it is refitted for this one alone"
        )
        covariance = None

    process, geometry, repeats, flagged, misses = screen(
        observations, covariance, robust, threads, moving=moving
    )
    if settings["form"] == "grouped":
        field = solve_groups(process, geometry, executor)
        monitor.done(change=0.0)
        monitor.message = f"solved directly in {len(field.of_groups):,} groups"
    else:
        field = solve_exactly(process, geometry, monitor)
    if not (monitor.converged or monitor.stopped):
        warn(f"cokrige {monitor.message}", ConvergenceWarning)

    residual = field.at_picks()[repeats.pair] - observations.value
    misfit = np.linalg.norm(residual * checks.weights(observations.uncertainty, len(residual)))
    values = {**process.covariance.values, **(borrowed.parameters if borrowed else {})}
    return _joined(
        field,
        KrigedErrorBars(process, geometry),
        borrowed,
        report=monitor.report(float(misfit), {"covariance": values, **settings}),
        outliers=flagged,
        fitted=given + residual,
        misses=misses,
        repeats=repeats,
    )


def _joined(
    own: Kriged, error_bars: KrigedErrorBars, borrowed: Borrowed | None, **members: Any
) -> KrigedFit:
    return KrigedFit(
        field=JointField(borrowed, own) if borrowed else own,
        error_bars=JointErrorBars(borrowed, error_bars) if borrowed else error_bars,
        own=own,
        own_error_bars=error_bars,
        **members,
    )


def _choose_form(observations: Observations, form: str | None) -> str:
    sources, stations = len(np.unique(observations.source)), len(observations.stations)
    if form is None:
        small = len(observations) * (sources + stations) <= _EXACT_WORK
        form = "exact" if small and max(sources, stations) <= _EXACT_PLACES else "grouped"
    if checks.choice("form", form, Cokrige.forms) == "exact":
        require_memory(
            100.0 * (sources**2 + stations**2) + 6000.0 * len(observations),
            f"exact cokriging of {sources:,} sources and {stations:,} stations",
            "use form 'grouped'",
        )
    return form
