"""What the paper's five formulations have in common: options in, tuning, solve, `Fit` out."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations, observations_state, restored_observations
from ttfill._methods.cokrige.interface import screened
from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Callback, Monitor
from ttfill._methods.paper import tuning
from ttfill._methods.paper.bootstrap import BootstrapErrorBars, bootstrap_error_bars
from ttfill._methods.paper.problem import Problem, require_cubes
from ttfill._methods.paper.wsteps import default_step
from ttfill._methods.protocol import Fit, Method, Restoring
from ttfill._methods.settings import Settings, checked
from ttfill._utils import checks
from ttfill._utils.statistics import least_credible
from ttfill._utils.threads import blas_team, blas_threads
from ttfill._utils.types import Floats, State
from ttfill.errors import ConvergenceWarning, InputError, warn
from ttfill.operators import Layout

COMMON = ("weighted", "robust", "tolerance", "max_iterations")
PAPER_GAMMA = 1 / 774_400
PAPER_NOISE = 0.06  # seconds a pick
_PAPER = {"rank": 40, "matricisation": "tessellated", "weighted": False, "momentum": False}
_DATA_FIT = {"sigma", "lam", "tau"}
_REPLICATE_TOLERANCE = 1e-4


class Solution(NamedTuple):
    field: GridField
    misfit: float


Solve: TypeAlias = Callable[[Problem, Settings, GridField | None, Monitor], Solution]


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulationFit(Fit):
    """With the problem that was solved: the reweighted observations and all the settings."""

    field: GridField
    observations: Observations
    settings: Settings
    threads: int | None


@dataclass
class Formulation(Method[FormulationFit]):
    """One of the paper's problems, as a method.

    Attributes
    ----------
    settings : the ones that it reads, beside the common ones
    paper : its `paper` preset
    defaults : where it differs from `Settings`
    narrow : checks the given settings together, and returns the options that then apply
    """

    name: str
    solve: Solve
    settings: tuple[str, ...]
    paper: Mapping[str, Any]
    defaults: Mapping[str, Any]
    narrow: Callable[[dict[str, Any]], tuple[str, ...]] | None = None
    forms: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        general = ("preset", "warm_start", "callback", "bootstrap", "seed", "executor", "threads")
        self.options = self.settings + COMMON + general

    def gives_error_bars(self, options: Mapping[str, Any]) -> bool:
        return options.get("bootstrap") is not None

    def state(self, fit: FormulationFit, common: dict[Any, Any]) -> State:
        field, bars = fit.field, fit.error_bars
        assert field.layout is not None
        assert bars is None or isinstance(bars, BootstrapErrorBars)
        return {
            "cube": field.cube,
            "order": field.layout.order,
            "matricisation": field.layout.matricisation,
            "bootstrap": bars and {"variances": bars.variances.cube, "excess": bars.excess},
            "observations": observations_state(fit.observations),
            "settings": dataclasses.asdict(fit.settings),
        }

    def restore(self, state: State, shared: Restoring) -> FormulationFit:
        grid, report, bars = shared.grid, shared.members["report"], state["bootstrap"]
        layout = Layout(state["order"], grid.shape, state["matricisation"])
        checks.require("the maps", cube := state["cube"], np.isfinite(cube), "finite")
        factors = None if report.L is None else (report.L, report.R)
        return FormulationFit(
            field=GridField(grid, cube, layout, factors),
            error_bars=bars
            and BootstrapErrorBars(GridField(grid, bars["variances"]), bars["excess"]),
            observations=restored_observations(state["observations"]),
            settings=Settings(**state["settings"]),
            threads=shared.threads,
            **shared.members,
        )

    def fit(
        self,
        observations: Observations,
        grid: Grid,
        *,
        preset: str | None = None,
        warm_start: GridField | None = None,
        callback: Callback | None = None,
        threads: int | None = None,
        bootstrap: int | None = None,
        seed: int = 0,
        executor: Executor | None = None,
        **options: Any,
    ) -> FormulationFit:
        if bootstrap is not None:
            checks.count("bootstrap", bootstrap, least=2)
            checks.count("seed", seed, least=0)
        require_cubes(len(observations.sources), grid)
        given = checked(self.name, options, self.settings + COMMON)
        names = (self.narrow(given) if self.narrow else self.settings) + COMMON
        if preset is not None:
            checks.choice("preset", preset, ["paper"])
            paper = {**_PAPER, "sigma": PAPER_NOISE * len(observations) ** 0.5, **self.paper}
            given = {name: value for name, value in paper.items() if name in names} | given
        # A given σ or λ describes the problem as it stands, so nothing is reweighted unasked.
        robust = _DATA_FIT.isdisjoint(given)
        settings = Settings(**{"robust": robust, **self.defaults, **given})
        if observations.uncertainty is None:
            if options.get("weighted"):
                raise InputError("weighted is True, but the picks have no uncertainty")
            settings = settings.replace(weighted=False)

        inflation = outliers = None
        if settings.robust:
            model = screened(observations, threads)
            inflation, outliers = model.inflation(), model.misses(0).outliers
        observations = reweighted(observations, settings.weighted, inflation)
        with blas_threads(blas_team(threads, len(observations.sources) * grid.size)):
            if free := set(names).intersection(tuning.TUNED).difference(given):
                settings = tuning.tune(observations, grid, settings, set(names), free, threads)
            problem = build_problem(observations, grid, settings, warm_start, threads)
            settings = settings.replace(rank=min(settings.rank, *problem.layout.shape))
            if "w_step" in names and settings.w_step is None:
                settings = settings.replace(w_step=default_step(problem, 1 / settings.gamma))
            monitor = Monitor(self.name, settings.tolerance, settings.max_iterations, callback)
            field, misfit = self.solve(problem, settings, warm_start, monitor)

        if not (monitor.converged or monitor.stopped):
            if preset is None:
                warn(f"{self.name} {monitor.message}", ConvergenceWarning)
            else:
                monitor.message += ": the paper's schedule is fixed"
        report = monitor.report(
            misfit, {name: getattr(settings, name) for name in names}, field.factors or (None, None)
        )
        fit = FormulationFit(
            field=field,
            report=report,
            outliers=outliers,
            observations=observations,
            settings=settings,
            threads=threads,
        )
        if bootstrap is None:
            return fit
        again = functools.partial(_solve_again, self.solve, fit)
        error_bars = bootstrap_error_bars(
            again, observations, outliers, grid, bootstrap, seed, executor
        )
        return dataclasses.replace(fit, error_bars=error_bars)


def _solve_again(solve: Solve, fit: FormulationFit, observations: Observations) -> Floats:
    """The cube for other picks, from the same settings and layout."""
    settings, start = fit.settings, fit.field
    problem = build_problem(observations, start.grid, settings, start, fit.threads)
    if settings.sigma or not (settings.lam or settings.tau):
        floor = problem.sampling.smallest_misfit(problem.values)
        settings = settings.replace(sigma=max(settings.sigma, 1.01 * floor))
    monitor = Monitor("", max(settings.tolerance, _REPLICATE_TOLERANCE), settings.max_iterations)
    with blas_threads(blas_team(fit.threads, problem.design.size)):
        # A warm start would remember the picks that this replicate lacks.
        return solve(problem, settings, None, monitor).field.cube


def reweighted(
    observations: Observations, weighted: bool, inflation: Floats | None
) -> Observations:
    """The observations with the uncertainties that the rows are to be divided by, if any."""
    uncertainty = observations.uncertainty if weighted else None
    if uncertainty is not None and uncertainty.min() < (least := least_credible(uncertainty)):
        # Such a pick alone would make up the misfit, and leave all the others free.
        warn(
            f"{np.sum(uncertainty < least):,} uncertainties are far below the others, down to "
            f"{uncertainty.min():.2g}, and are raised to {least:.2g}"
        )
        uncertainty = np.maximum(uncertainty, least)
    if inflation is None and (copies := observations.copies).max() > 1:
        inflation = copies.astype(float)
    if inflation is not None:
        uncertainty = np.sqrt(inflation) * (1 if uncertainty is None else uncertainty)
    return observations.replace(uncertainty=uncertainty)


def build_problem(
    observations: Observations,
    grid: Grid,
    settings: Settings,
    start: GridField | None,
    threads: int | None,
) -> Problem:
    """The problem to solve. A warm start keeps its order of tiles, which noise would reshuffle."""
    order = start.layout.order if start and start.layout else None
    return Problem(observations, grid, settings.matricisation, threads, order)
