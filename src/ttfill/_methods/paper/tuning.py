"""Choosing a formulation's parameters by cross-validation on whole stations.

Leaving out stations is the test that resembles gridding. Every candidate is solved by the compiled
descent, warm-started from the best so far. With a λ in place of σ it can never be infeasible, and
with a small η it is the problem of FISTA and L-BFGS too, so one search serves all five.
"""

from typing import Any

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.grid_field import GridField
from ttfill._methods.paper import descent
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import Settings
from ttfill._utils import progress
from ttfill.kernels.compiled import Status
from ttfill.operators import Sampling
from ttfill.operators.layout import MATRICISATIONS

TUNED = ("sigma", "lam", "gamma", "eta", "rank", "matricisation")
_FOLDS = 5
_FEWEST_PICKS = 250  # below this the scores are noise, and the first guess stands
_WORK = 300_000  # matrix entries, over all the folds that are used
_ROUGHLY = {"tolerance": 1e-3, "max_iterations": 40}
_GAIN = 0.998  # a candidate must lower the error by this much
_REACH = 4  # steps in one direction, in one round
_MOST_RANK = 40  # the paper's
_STEP_SIZES = (4.0, 2.0)  # a coarse round, then a fine one
_TRUSTED_SHARE = 0.8  # of the picks; only the most uncertain fifth is weighted down in a score

# The search starts from weights that suit a survey of the paper's size, for residuals of RMS 1.
_SURVEY_SOURCES, _SURVEY_CELLS = 64, 4
_SURVEY_LAM, _SURVEY_STENCIL = 10, 0.8
_SLACK = 0.005  # η over the matrix's norm: singular values below it are not held to low rank


def tune(
    observations: Observations,
    grid: Grid,
    settings: Settings,
    names: set[str],
    free: set[str],
    threads: int | None,
) -> Settings:
    """`settings` with the `free` ones chosen, for a formulation that reads those in `names`."""
    guess = _first_guess(observations, grid)
    searched = {"lam" if name == "sigma" else name for name in free}
    best = settings.replace(**{name: guess[name] for name in searched})
    best = best.replace(form="relaxed", eta_steps=0, w_step=None, momentum=True, **_ROUGHLY)
    if settings.tau:  # the descent has no such constraint
        best = best.replace(lam=guess["lam"])
    if "matricisation" not in names:  # no matrix, so no rank: smoothness alone
        best = descent.proximal(best, grid)
        best = best.replace(lam=guess["lam"] * guess["gamma"] / best.gamma)
    else:
        eta = settings.eta_at(settings.last_stage) or guess["eta"]
        best = best.replace(eta=eta, rank=best.rank or _MOST_RANK)
    if len(observations) >= _FEWEST_PICKS and (folds := _folds(observations, grid, threads)):
        best = _search(folds, best, searched)

    chosen = {name: getattr(best, name) for name in free}
    if "eta" in free:
        chosen["eta"] *= settings.eta_factor**settings.eta_steps
    if "sigma" in free:
        chosen["sigma"] = _Fold(observations, grid, threads).solve(best)[1]
    return settings.replace(**chosen)


def _first_guess(observations: Observations, grid: Grid) -> dict[str, Any]:
    """Values that balance the three terms, in the units of the data and of the grid.

    For residuals of RMS s on n nodes, m sources have a nuclear norm of about s·√(mn). Their
    squared misfit grows as s²·m·stations, and their squared stencil as s²·m·stations²/n. To keep
    up with the norm, λ must go as √(cells/m)/s and the stencil's weight as √(cells³/m)/s, where
    `cells` is the nodes for each station. The factors in front are those of one survey, and
    these powers carry them to others.
    """
    scale, sources = observations.scale, len(observations.sources)
    cells = grid.size / len(np.unique(observations.station)) / _SURVEY_CELLS
    fewer_sources = (_SURVEY_SOURCES / sources) ** 0.5
    weights = 1 if observations.uncertainty is None else np.median(observations.uncertainty) ** -2
    stencil = _SURVEY_STENCIL / scale * cells**1.5 * fewer_sources
    return {
        "gamma": descent.unit_gamma(grid) / stencil,
        "lam": float(_SURVEY_LAM / scale * cells**0.5 * fewer_sources / weights),
        "eta": _SLACK * scale * (sources * grid.size) ** 0.5,
        "rank": _MOST_RANK // 2,
        "matricisation": "receivers-by-sources",
    }


class _Fold:
    """Picks to fit, and the best fit to them so far."""

    def __init__(self, train: Observations, grid: Grid, threads: int | None, share: float = 1):
        self.train, self.grid, self.threads, self.share = train, grid, threads, share
        self.problems: dict[str, Problem] = {}
        self.best: GridField | None = None

    def solve(self, settings: Settings) -> tuple[GridField | None, float]:
        kind = settings.matricisation
        if kind not in self.problems:
            self.problems[kind] = Problem(self.train, self.grid, kind, self.threads)
        problem = self.problems[kind]
        settings = settings.replace(
            sigma=settings.sigma * self.share**0.5, rank=min(settings.rank, *problem.layout.shape)
        )
        warm = self.best and self.best.layout is problem.layout and settings.rank
        solver = descent.build(problem, settings, self.best if warm else None)
        solver.set_eta(settings.eta)
        cube = np.empty((len(self.train.sources), *self.grid.shape))
        if solver(problem.values, cube.reshape(-1)) > Status.NOT_CONVERGED:
            return None, solver.step.misfit
        factors = solver.state()[1]
        if factors and np.isinf(settings.gamma):
            cube = problem.layout.to_cube(factors[0] @ factors[1].T)
        return GridField(self.grid, cube, problem.layout, factors), solver.misfit


class _TestedFold(_Fold):
    def __init__(
        self, train: Observations, test: Observations, grid: Grid, threads: int | None, total: int
    ):
        super().__init__(train, grid, threads, len(train) / total)
        self.values = test.value
        self.sampling = Sampling(grid, len(test.sources), test.source, test.x, test.y)
        # Outliers come with large uncertainties, and must not steer the choice. Good picks count
        # alike, however small their own.
        spread = np.ones(len(test)) if test.uncertainty is None else test.uncertainty
        self.weights = 1 / np.maximum(spread, np.quantile(spread, _TRUSTED_SHARE))

    def error(self, field: GridField | None) -> float:
        if field is None:
            return np.inf
        miss = self.weights * (self.sampling @ field.cube.ravel() - self.values)
        return float(miss @ miss / (self.weights @ self.weights))


def _folds(observations: Observations, grid: Grid, threads: int | None) -> list[_TestedFold]:
    """Stations are dealt out from the busiest down, so that the folds are alike."""
    counts = np.bincount(observations.station)
    turn = np.argsort(np.argsort(-counts, kind="stable"))[observations.station]
    if np.count_nonzero(counts) < 2 * _FOLDS:
        turn = np.random.default_rng(0).permutation(len(observations))
    used = np.clip(_WORK // (len(observations.sources) * grid.size), 1, _FOLDS)
    # Where only one fold is used, it is the middle one, whose stations are as busy as most.
    held = [turn % _FOLDS == (fold + _FOLDS // 2) % _FOLDS for fold in range(used)]
    total = len(observations)
    return [_TestedFold(observations[~h], observations[h], grid, threads, total) for h in held]


def _search(folds: list[_TestedFold], best: Settings, names: set[str]) -> Settings:
    """A pattern search: walk along each direction for as long as the error falls."""
    lowest = np.inf
    tried = set()

    def improves(candidate: Settings) -> bool:
        nonlocal best, lowest
        if candidate in tried or not (candidate.rank <= _MOST_RANK or "rank" not in names):
            return False
        tried.add(candidate)
        fields = [fold.solve(candidate)[0] for fold in folds]
        error = np.sqrt(sum(map(_TestedFold.error, folds, fields)))
        if not error < _GAIN * lowest:
            return False
        best, lowest = candidate, error
        for fold, field in zip(folds, fields, strict=True):
            fold.best = field
        return True

    def walk(powers: dict[str, int], factor: float) -> bool:
        for steps in range(_REACH):
            moved = {name: getattr(best, name) * factor**power for name, power in powers.items()}
            if "rank" in moved:
                moved["rank"] = max(1, round(moved["rank"]))
            if not improves(best.replace(**moved)):
                return steps > 0
        return True

    improves(best)
    if "matricisation" in names:
        improves(best.replace(matricisation=MATRICISATIONS[0]))
    # λ and 1/γ together trade the rank penalty against both of the others.
    directions = [{"lam": 1}, {"lam": 1, "gamma": -1}, {"gamma": 1}, {"eta": 1}, {"rank": 1}]
    moves = [(d, f) for f in _STEP_SIZES for d in directions if names.issuperset(d)]
    for powers, factor in progress.track("choosing parameters", moves, len(moves)):
        if not walk(powers, 1 / factor):
            walk(powers, factor)
    return best
