"""The steps of cokriging: fit the covariance, weigh the outliers down, and solve."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.cokrige import outliers
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.exact import ExactSolver
from ttfill._methods.cokrige.field import Kriged, KrigedErrorBars, Process
from ttfill._methods.cokrige.grouped import solve_groups
from ttfill._methods.cokrige.likelihood import first_guess, fit_covariance
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.prepared import KrigingSolver
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.protocol import Fit, Method, SolverPlan
from ttfill._utils import checks, progress
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Flags, Floats
from ttfill.errors import ConvergenceWarning, InputError, warn

_SCREEN_BLOCK = 400  # picks
_EXACT_WORK = 1e8  # picks × (sources + stations), which is the cost of one product


class Screened(NamedTuple):
    process: Process
    geometry: Geometry
    inflation: Floats  # of each pick's noise variance
    outliers: Flags


@dataclass(frozen=True, eq=False)
class KrigedFit(Fit):
    field: Kriged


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
        return KrigingSolver(fit.field, plan)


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

    process, geometry, _, flagged = screen(observations, covariance, robust, threads)
    if settings["form"] == "grouped":
        field = solve_groups(process, geometry, executor)
        monitor.done(change=0.0)
        monitor.message = f"solved directly in {len(field.parts):,} groups"
    else:
        solver = ExactSolver(process, geometry)
        field = Kriged(
            process,
            [(np.arange(len(observations)), solver.solve(process.picks.value, monitor))],
            None,
        )
    if not (monitor.converged or monitor.stopped):
        warn(f"cokrige {monitor.message}", ConvergenceWarning)

    residual = field.mean(observations.queries) - observations.value
    misfit = np.linalg.norm(residual * checks.weights(observations.uncertainty, len(residual)))
    report = monitor.report(
        float(misfit), {"covariance": dict(process.covariance.values), **settings}
    )
    return KrigedFit(field, report, KrigedErrorBars(process, geometry), flagged)


def find_outliers(observations: Observations, threads: int | None) -> tuple[Floats, Flags]:
    """For other methods: what to multiply each pick's variance by, and which are outliers."""
    return screen(observations, None, True, threads)[2:]


def screen(
    observations: Observations, given: Mapping[str, float] | None, robust: bool, threads: int | None
) -> Screened:
    """The process with its covariance fitted, and each pick tested against its neighbours."""
    mean = float(np.median(observations.value))
    if given is not None:
        given = _checked(given, observations)
        mean = given["mean"]
    shifts, extra = outliers.first_screen(observations, mean, robust)
    picks = observations.replace(
        value=observations.value - shifts.at(observations.source, observations.station)
    )
    geometry = Geometry(picks)
    noise, score, variance = np.zeros((3, len(picks)))
    with blas_threads(1):  # the blocks are too small for more
        covariance = Covariance(given) if given else fit_covariance(geometry, mean, extra, robust)
        blocks = geometry.source_blocks(_SCREEN_BLOCK)
        for rows in progress.track("screening the picks", blocks, len(blocks)):
            block = picks[rows]
            rays = covariance.rays(block.queries)
            noise[rows] = covariance.noise(rays, block.uncertainty)
            if robust:
                lower = covariance.between(rays, rays, lower=True)
                score[rows], variance[rows] = outliers.screen_block(
                    lower, block.value, noise[rows], extra[rows]
                )
    extra = outliers.extra_variance(score, variance)
    covariance = Covariance(
        {"tail factor": outliers.tail_factor(score, variance, noise), **covariance.values}
    )
    process = Process(covariance, picks, shifts, noise + extra, threads)
    return Screened(process, geometry, 1 + extra / noise, np.abs(score) > outliers.OUTLIER)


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


def _checked(given: Mapping[str, float], observations: Observations) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError("covariance must be the dict in an earlier result's parameters")
    guess = first_guess(observations, 0.0)[1]
    positive = ["typical length", *guess, "tail factor"]
    if missing := [name for name in ("mean", *positive) if name not in given]:
        raise InputError(f"covariance lacks {', '.join(map(repr, missing))}")
    clean = {name: checks.number(f"covariance[{name!r}]", given[name]) for name in positive}
    return {"mean": float(checks.column("covariance['mean']", [given["mean"]], 1)[0]), **clean}
