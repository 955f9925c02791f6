"""The smooth factorised problem, by limited-memory BFGS:

    minimise λ‖𝒜(LRᵀ) − b‖²/2 + ‖𝓛(LRᵀ)‖²/2γ + ‖L‖²/2 + ‖R‖²/2.

Without a preconditioner, the strong columns of the factors and the sampled entries set the step,
and the rest crawls. The one here is what alternating least squares would solve with.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor, relative
from ttfill._methods.paper.formulation import PAPER_GAMMA, Formulation, Solution
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import Settings
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats
from ttfill.kernels.design import NormalProduct
from ttfill.kernels.lbfgs import Curvature, RowSystems
from ttfill.kernels.sampled import Pattern

_MEMORY = 5
_REFRESH = 20  # iterations between updates of the preconditioner
_RESCALE = 5  # and of its scale, which costs as much as using it
_GENTLE = 100  # iterations at the gentle λ
_HALVINGS = 40


class Point(NamedTuple):
    factors: Floats  # L above R
    product: Floats
    objective: float
    gradient: Floats


class Objective:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        design, lam = problem.design, settings.lam
        self.layout, self.rows = problem.layout, problem.layout.shape[0]
        self.normal = NormalProduct(design, lam, 1 / settings.gamma, 0, problem.threads)
        self.pull = lam * (problem.stored_sampling.T @ problem.b)
        self.constant = lam * (problem.b @ problem.b) / 2

    def __call__(self, factors: Floats) -> Point:
        left, right = factors[: self.rows], factors[self.rows :]
        product, slope = np.zeros((2, self.pull.size))
        np.matmul(right, left.T, out=self.layout.view(product).T)
        self.normal(product, slope)
        slope -= self.pull
        objective = (product @ slope - product @ self.pull + np.vdot(factors, factors)) / 2
        matrix = self.layout.view(slope)
        gradient = factors + np.concatenate([matrix @ right, matrix.T @ left])
        return Point(factors, product, objective + self.constant, gradient)


class BlockJacobi:
    """The preconditioner: the inverse of the Hessian's diagonal blocks, one a row of L or R."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        a = problem.stored_sampling
        weights = problem.layout.view(np.sqrt(settings.lam * (a * a).sum(axis=0)))
        self.sides = []
        for matrix in map(sp.csr_array, (weights, weights.T)):
            start, column = matrix.indptr.astype(np.intp), matrix.indices.astype(np.int32)
            self.sides.append((Pattern(start, column, matrix.shape[1], 1), matrix.data))
        self.rows = problem.layout.shape[0]
        self.smoothing = problem.rough_norm / settings.gamma  # it has no blocks; its norm stands in

    def update(self, factors: Floats) -> None:
        identity = np.eye(factors.shape[1])
        others = factors[self.rows :], factors[: self.rows]
        self.left, self.right = (
            RowSystems(*side, other, identity + self.smoothing * (other.T @ other))
            for side, other in zip(self.sides, others, strict=True)
        )

    def __call__(self, step: Floats) -> Floats:
        return np.concatenate(
            [self.left.solve(step[: self.rows]), self.right.solve(step[self.rows :])]
        )


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    require_memory(8.0 * sum(problem.layout.shape) * settings.rank**2, "L-BFGS", "lower rank")
    factors = np.vstack(problem.first_factors(problem.first_matrix(start), settings.rank, start))
    gentle = settings.lam if start else problem.gentle_lam(settings.lam, settings.gamma)
    stages = [(gentle, min(_GENTLE, settings.max_iterations // 2))] if gentle < settings.lam else []
    for lam, iterations in [*stages, (settings.lam, settings.max_iterations)]:
        steps = _iterate(problem, settings.replace(lam=lam), factors)
        for point, change in itertools.islice(steps, iterations):
            factors, misfit = point.factors, problem.misfit(point.product)
            objective = point.objective + (settings.lam - lam) * misfit**2 / 2
            if monitor.done(
                objective=objective, misfit=misfit, change=change, final=lam == settings.lam
            ):
                left, right = np.split(factors, [problem.layout.shape[0]])
                return Solution(problem.field(point.product, (left, right)), misfit)
    raise AssertionError("the monitor stops at max_iterations")


def _iterate(
    problem: Problem, settings: Settings, factors: Floats
) -> Iterator[tuple[Point, float]]:
    """Each new point, with the relative change of LRᵀ."""
    objective, precondition = Objective(problem, settings), BlockJacobi(problem, settings)
    point, curvature, scale = objective(factors), Curvature(factors.size, _MEMORY), 1.0
    for iteration in itertools.count():
        if iteration % _REFRESH == 0:
            precondition.update(point.factors)
        direction = -point.gradient
        curvature.unwind(direction.reshape(-1))
        direction = precondition(direction)
        direction *= scale
        curvature.rewind(direction.reshape(-1))
        old, point = point, _backtrack(objective, point, direction)
        step, turn = point.factors - old.factors, point.gradient - old.gradient
        if curvature.push(step.reshape(-1), turn.reshape(-1)) and iteration % _RESCALE == 0:
            scale = float(np.vdot(step, turn) / np.vdot(turn, precondition(turn)))
        yield point, relative(norm(point.product - old.product), norm(point.product))


def _backtrack(objective: Objective, point: Point, direction: Floats) -> Point:
    """The first of the steps 1, ½, ¼, … that lowers the objective enough, or the last."""
    promised = 1e-4 * np.vdot(point.gradient, direction)
    rounding = 1e-14 * objective.constant
    for halving in range(_HALVINGS):
        new = objective(point.factors + direction / 2**halving)
        if new.objective <= point.objective + promised / 2**halving + rounding:
            break
    return new


LBFGS = Formulation(
    "lbfgs",
    solve,
    settings=("lam", "gamma", "rank", "matricisation"),
    paper={"lam": 4500.0, "gamma": PAPER_GAMMA, "max_iterations": 1500},
    defaults={"max_iterations": 5000},
)
