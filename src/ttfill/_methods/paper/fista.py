"""The convex problem, by accelerated proximal gradient:

    minimise λ‖𝒜X − b‖²/2 + ‖𝓛X‖²/2γ + ‖X‖*.

λ starts gentle, which allows a long step, and grows when that easier problem is nearly solved.
"""

import numpy as np

from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import Monitor, relative
from ttfill._methods.paper.formulation import PAPER_GAMMA, Formulation, Solution
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import Settings
from ttfill._methods.svd import shrink
from ttfill._utils.types import Floats
from ttfill.kernels.design import NormalProduct

_NEARLY_SOLVED = 1e-3
_GROWTH = 1.04  # of λ each iteration; slow enough to keep the momentum


def solve(
    problem: Problem, settings: Settings, start: GridField | None, monitor: Monitor
) -> Solution:
    sampling, layout = problem.stored_sampling, problem.layout
    smoothing = NormalProduct(problem.design, 0, 1 / settings.gamma, 0, problem.threads)
    lam = settings.lam if start else problem.gentle_lam(settings.lam, settings.gamma)
    adjoint = sampling.T.tocsr()

    def gradients(x: Floats) -> tuple[Floats, Floats]:
        smoothing(x, bend := np.zeros_like(x))
        return bend, sampling @ x - problem.b

    x = y = problem.first_matrix(start)
    bend, residual = bend_ahead, residual_ahead = gradients(x)
    streak, growing = 0, False
    while True:
        step = 1 / (lam * problem.data_norm + problem.rough_norm / settings.gamma)
        descended = y - step * (bend_ahead + adjoint @ (lam * residual_ahead))
        shrunk, nuclear_norm = shrink(layout.view(descended), step)
        new = layout.store(shrunk)
        new_bend, new_residual = gradients(new)
        move, misfit = new - x, float(np.linalg.norm(new_residual))
        change = relative(np.linalg.norm(move), np.linalg.norm(new))
        objective = settings.lam * misfit**2 / 2 + new @ new_bend / 2 + nuclear_norm
        final = lam == settings.lam and monitor.stationary(np.linalg.norm(y - new) / step)
        if monitor.done(objective=objective, misfit=misfit, change=change, final=final):
            return Solution(problem.field(new), misfit)

        streak = 0 if (y - new) @ move > 0 else streak + 1  # restart when the momentum goes uphill
        push = streak / (streak + 3)
        y = new + push * move
        # Both gradients are linear, so they extrapolate as the iterate does.
        bend_ahead = new_bend + push * (new_bend - bend)
        residual_ahead = new_residual + push * (new_residual - residual)
        x, bend, residual = new, new_bend, new_residual
        growing |= change < _NEARLY_SOLVED or len(monitor.rows) > settings.max_iterations // 2
        if growing:
            lam = min(lam * _GROWTH, settings.lam)


FISTA = Formulation(
    "fista",
    solve,
    settings=("lam", "gamma", "matricisation"),
    paper={"lam": 2250.0, "gamma": PAPER_GAMMA, "max_iterations": 1500},
    defaults={"max_iterations": 5000},
)
