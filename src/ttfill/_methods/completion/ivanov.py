"""The Ivanov form by spectral projected gradient, and the Morozov form by root finding on it:

    minimise ‖𝒜(LRᵀ) − b‖²   subject to ‖L‖² + ‖R‖² ≤ 2τ,
    minimise ‖L‖²/2 + ‖R‖²/2   subject to ‖𝒜(LRᵀ) − b‖ ≤ σ.

The least misfit falls with τ along a convex curve, whose slope is the constraint's multiplier.
"""

from collections import deque

import numpy as np

from ttfill._methods.completion.alternating import end_short
from ttfill._methods.completion.entries import Entries, Factors, penalty
from ttfill._methods.monitor import Monitor, relative
from ttfill._methods.settings import Settings
from ttfill._utils.types import Floats

_RECENT = 10  # a step must improve on the worst of this many objectives
_INNER_ITERATIONS = 2000
_RESEED = 1e-2  # of the first factors, so that directions unused at a smaller τ can grow


def solve(entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor) -> Factors:
    return _descend(entries, start or entries.first_factors(settings.rank), settings.tau, monitor)


def morozov(
    entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor
) -> Factors:
    """Newton's method on τ, inside a bracket. One iteration is one Ivanov solve."""
    allowance = entries.allowance(settings.sigma)
    size = float(np.linalg.norm(entries.weights * entries.values))
    if allowance >= size:
        return entries.nothing(settings.rank, monitor)
    seed = entries.first_factors(settings.rank)
    factors = start or seed
    tau = penalty(*start) if start else (size - allowance) * size / entries.steepest_slope()
    low, high = 0.0, np.inf
    while True:
        inner = Monitor("ivanov", settings.tolerance / 100, _INNER_ITERATIONS)
        factors = _descend(entries, factors, tau, inner)
        residual = entries.residual(*factors)
        norm, misfit = float(np.linalg.norm(residual)), entries.misfit(residual)
        change = abs(norm - allowance) / size
        if monitor.done(objective=penalty(*factors), misfit=misfit, change=change, tau=tau):
            return factors
        slope = entries.multiplier(*factors) / norm if norm else 0.0
        if norm > allowance and slope * tau < 1e-3 * settings.tolerance * size:
            end_short(monitor, settings, misfit)
            return factors
        low, high = (tau, high) if norm > allowance else (low, tau)
        newton = min(tau + (norm - allowance) / slope, 4 * tau) if slope > 0 else low
        tau = newton if low < newton < high else (low + high) / 2
        stir = _RESEED * min(1, 10 * change)
        factors = factors[0] + stir * seed[0], factors[1] + stir * seed[1]


def _descend(entries: Entries, start: Factors, tau: float, monitor: Monitor) -> Factors:
    rows = len(start[0])

    def project(x: Floats) -> Floats:
        square = np.vdot(x, x)
        return x * np.sqrt(2 * tau / square) if square > 2 * tau else x

    def gradient_at(x: Floats, residual: Floats) -> Floats:
        """On the boundary, only its part along the boundary, whose curvature sets the step."""
        pull = entries.weights * residual
        gradient = np.vstack(
            [entries.times(pull, x[rows:]), entries.transposed_times(pull, x[:rows])]
        )
        if tau and np.vdot(x, x) > 2 * tau * (1 - 1e-12):
            gradient -= min(float(np.vdot(gradient, x)), 0) / (2 * tau) * x
        return gradient

    x = project(np.vstack(start))
    residual = entries.residual(x[:rows], x[rows:])
    gradient = gradient_at(x, residual)
    recent = deque([residual @ residual / 2], _RECENT)
    step = safe_step = relative(1, 2 * tau * np.mean(entries.weights**2))
    while True:
        for _ in range(60):
            new = project(x - step * gradient)
            residual = entries.residual(new[:rows], new[rows:])
            if residual @ residual / 2 <= max(recent) + 1e-4 * np.vdot(gradient, new - x):
                break
            step /= 2
        new_gradient = gradient_at(new, residual)
        move, turn = new - x, new_gradient - gradient
        x, gradient = new, new_gradient
        recent.append(residual @ residual / 2)
        # Spectral steps vary wildly, so stationarity is measured at a fixed one.
        stationary = np.linalg.norm(project(x - 100 * safe_step * gradient) - x)
        change, misfit = relative(stationary, np.linalg.norm(x)), entries.misfit(residual)
        if monitor.done(objective=misfit**2, misfit=misfit, change=change):
            return x[:rows], x[rows:]
        bend = np.vdot(move, turn)
        step = min(float(np.vdot(move, move) / bend) if bend > 0 else 2 * step, 1e8 * safe_step)
