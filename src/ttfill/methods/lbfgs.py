"""The smooth factorised problem, by limited-memory BFGS:

    minimise λ‖𝒜(LRᵀ) − b‖²/2 + ‖𝓛(LRᵀ)‖²/2γ + ‖L‖²/2 + ‖R‖²/2.

The Hessian in L is about I + c·RᵀR, and likewise in R, so its inverse is the preconditioner.
Without one, the strong columns of the factors set the step and the weak ones crawl.
"""

from typing import NamedTuple

import numpy as np

from ttfill.checks import Floats
from ttfill.kernels.normal import NormalProduct
from ttfill.kernels.twoloop import Curvature
from ttfill.methods.formulation import PAPER_GAMMA, Formulation, Solution
from ttfill.methods.monitor import Monitor, relative
from ttfill.methods.problem import GridField, Problem
from ttfill.methods.settings import Settings

_MEMORY = 8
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
        mean_data = lam * np.sum(problem.stored_sampling.data**2) / design.size
        self.stiffness = mean_data + 5 * sum(problem.laplacian.weights) ** 2 / settings.gamma

    def __call__(self, factors: Floats) -> Point:
        left, right = np.split(factors, [self.rows])
        product, slope = np.zeros((2, self.pull.size))
        np.matmul(right, left.T, out=self.layout.view(product).T)
        self.normal(product, slope)
        slope -= self.pull
        objective = (product @ slope - product @ self.pull + np.vdot(factors, factors)) / 2
        matrix = self.layout.view(slope)
        gradient = factors + np.vstack([matrix @ right, matrix.T @ left])
        return Point(factors, product, objective + self.constant, gradient)

    def preconditioner(self, factors: Floats) -> list[Floats]:
        """The matrices by which the steps in L and in R are multiplied from the right."""
        identity = np.eye(factors.shape[1])
        others = np.split(factors, [self.rows])[::-1]
        return [np.linalg.inv(identity + self.stiffness * (other.T @ other)) for other in others]


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    objective = Objective(problem, settings)
    rows = objective.rows
    point = objective(
        np.vstack(problem.first_factors(problem.first_matrix(start), settings.rank, start))
    )
    curvature = Curvature(point.factors.size, _MEMORY)
    scale = 1.0

    def precondition(vector: Floats) -> Floats:
        return np.vstack([vector[:rows] @ inverses[0], vector[rows:] @ inverses[1]])

    while True:
        if len(monitor.rows) % 10 == 0:
            inverses = objective.preconditioner(point.factors)
        direction = -point.gradient
        curvature.unwind(direction.reshape(-1))
        direction = scale * precondition(direction)
        curvature.rewind(direction.reshape(-1))
        new = _backtrack(objective, point, direction)
        step, turn = new.factors - point.factors, new.gradient - point.gradient
        if curvature.push(step.reshape(-1), turn.reshape(-1)):
            scale = np.vdot(step, turn) / np.vdot(turn, precondition(turn))
        change = relative(np.linalg.norm(new.product - point.product), np.linalg.norm(new.product))
        point, misfit = new, problem.misfit(new.product)
        if monitor.done(objective=point.objective, misfit=misfit, change=change):
            factors = point.factors[:rows], point.factors[rows:]
            return Solution(problem.field(point.product, factors), misfit)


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
