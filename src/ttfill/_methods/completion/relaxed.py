"""The paper's low-rank iteration:

    minimise ‖L‖²/2 + ‖R‖²/2 + ‖W − LRᵀ‖²/2η   subject to ‖𝒜W − b‖ ≤ σ.

W equals LRᵀ except at the sampled entries, so it is kept as LRᵀ + E with a sparse E.
"""

import numpy as np

from ttfill._methods.completion.entries import (
    Entries,
    Factors,
    penalty,
    product_change,
    product_norm,
)
from ttfill._methods.monitor import Monitor
from ttfill._methods.settings import Settings
from ttfill._utils.types import Floats
from ttfill.kernels.rootfind import multiplier


def solve(entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor) -> Factors:
    allowance, precision = entries.allowance(settings.sigma), entries.weights**2
    left, right = start or entries.first_factors(settings.rank)
    iteration = settings.last_stage if start else 0
    residual, pull = entries.residual(left, right), 0.0
    while True:
        eta = settings.eta_at(iteration)
        pull = multiplier(residual, precision, allowance, pull, 1e15 / precision.min())  # λη
        excess = -pull * entries.weights * residual / (1 + pull * precision)
        new_left = _ridge(left @ (right.T @ right) + entries.times(excess, right), right, eta)
        products = right @ (left.T @ new_left) + entries.transposed_times(excess, new_left)
        new = new_left, _ridge(products, new_left, eta)
        objective = penalty(left, right) + excess @ excess / (2 * eta)
        change = product_change((left, right), new)
        left, right = new
        residual = entries.residual(left, right)
        if monitor.done(
            objective=objective,
            misfit=entries.misfit(residual),
            change=change,
            eta=eta,
            final=iteration >= settings.last_stage
            and monitor.stationary(change * product_norm(left, right) / eta),
        ):
            return left, right
        iteration += 1


def _ridge(products: Floats, other: Floats, eta: float) -> Floats:
    return np.asarray(products @ np.linalg.inv(other.T @ other + eta * np.eye(other.shape[1])))
