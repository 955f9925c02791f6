"""Setting up and driving the compiled descent, which relax, smooth and low-rank share."""

from ttfill._data.grid import Grid
from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor, overflow, unreachable
from ttfill._methods.paper.problem import Problem
from ttfill._methods.paper.wsteps import make_step
from ttfill._methods.settings import Settings
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.kernels.compiled import Status
from ttfill.kernels.descent import Descent
from ttfill.kernels.lr_step import Factors
from ttfill.operators import Laplacian


def unit_gamma(grid: Grid) -> float:
    """The γ at which the smoothing term is the squared integer stencil."""
    return float(sum(Laplacian(grid).weights) / 2) ** 2


def proximal(settings: Settings, grid: Grid) -> Settings:
    """Settings for the smooth-only problem: a pull to the last W far weaker than any bend."""
    weakness = max(1e7, max(grid.shape) ** 4 / 20)
    return settings.replace(eta=weakness * settings.gamma / unit_gamma(grid))


def build(problem: Problem, settings: Settings, start: GridField | None) -> Descent:
    """A descent at its first iterate. Rank 0 means no factors; a λ replaces the constraint."""
    step = make_step(problem, 1 / settings.gamma, settings.w_step)
    step.held_lam = settings.lam
    matrix = problem.first_matrix(start) if start or settings.rank else None
    factors = None
    if matrix is not None and settings.rank:
        first = problem.first_factors(
            matrix, settings.rank, start, as_they_are=True
        )  # it revives them
        factors = Factors(problem.design, *first, problem.threads)
    descent = Descent(step, factors)
    descent.sigma, descent.momentum = settings.sigma, settings.momentum
    descent.tolerance, descent.max_iterations = settings.tolerance, settings.max_iterations
    descent.start(problem.values, matrix)
    return descent


def run(problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor) -> Descent:
    """Iterate through the η schedule until the monitor stops. A warm start skips to the last η."""
    descent = build(problem, settings, start)
    iteration = 0 if start is None else settings.last_stage
    while True:
        if (eta := settings.eta_at(iteration)) != descent.step.eta:
            descent.set_eta(eta, revive=bool(iteration or start))
        status = descent.iterate()
        if status == Status.UNREACHABLE:
            raise out_of_reach(problem, problem.values, descent)
        if status == Status.BROKE_DOWN:
            raise overflow()
        if monitor.done(
            objective=descent.objective,
            misfit=descent.misfit,
            change=descent.change,
            gap=descent.gap,
            eta=eta,
            lam=descent.step.lam,
            final=iteration >= settings.last_stage
            and (not settings.rank or monitor.stationary(descent.stride / eta)),
        ):
            return descent
        iteration += 1


def out_of_reach(problem: Problem, values: Floats, descent: Descent) -> InputError:
    """Picks that all but coincide may stop the arithmetic short of the exact least misfit."""
    floor, reached = problem.sampling.smallest_misfit(values), descent.step.misfit
    exact = descent.sigma < floor and reached < 1.0001 * floor
    return unreachable(descent.sigma, floor if exact else 1.01 * reached)
