"""Alternating least squares on the sampled entries, for the Tikhonov form:

    minimise ‖L‖²/2 + ‖R‖²/2 + λ‖𝒜(LRᵀ) − b‖²/2.

Unlike the relaxed iteration, its progress does not slow with the share of entries that is missing.
"""

import numpy as np

from ttfill._methods.completion.entries import Entries, Factors, penalty, product_change
from ttfill._methods.monitor import Monitor
from ttfill._methods.settings import Settings
from ttfill._methods.svd import balance

_WEAKEST_RIDGE = 1e-10  # of the strongest, at which the answer is zero
_PACE = 0.5  # the most that the ridge falls in a sweep; dropping it at once finds poor minima


def tikhonov(
    entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor
) -> Factors:
    factors = start or entries.first_factors(settings.rank)
    while True:
        old, factors = factors, balance(*entries.sweep(factors[1], 1 / settings.lam))
        misfit = entries.misfit(entries.residual(*factors))
        objective = penalty(*factors) + settings.lam * misfit**2 / 2
        if monitor.done(objective=objective, misfit=misfit, change=product_change(old, factors)):
            return factors


def to_misfit(
    entries: Entries, settings: Settings, start: Factors | None, monitor: Monitor
) -> Factors:
    """The Morozov form: λ is steered after each sweep until the misfit is σ."""
    allowance = entries.allowance(settings.sigma)
    size = float(np.linalg.norm(entries.weights * entries.values))
    factors = start or entries.first_factors(settings.rank)
    if allowance >= size:
        return entries.nothing(settings.rank, monitor)
    strongest = entries.steepest_slope()
    weakest = _WEAKEST_RIDGE * strongest
    ridge = strongest / 4
    if start:
        ridge = min(max(entries.multiplier(*factors), weakest), ridge)
    while True:
        old, factors = factors, balance(*entries.sweep(factors[1], ridge))
        residual = entries.residual(*factors)
        norm, misfit = float(np.linalg.norm(residual)), entries.misfit(residual)
        met = abs(norm - allowance) <= max(settings.tolerance, 1e-12) * allowance
        if monitor.done(
            objective=penalty(*factors),
            misfit=misfit,
            change=product_change(old, factors),
            lam=1 / ridge,
            final=met or ridge == weakest,
        ):
            if norm > allowance + 1e-6 * size and not met and monitor.converged:
                end_short(monitor, settings, misfit)
            return factors
        ratio = np.clip(allowance / norm, _PACE, 1 / _PACE) if norm else 1.0
        ridge = max(ridge * ratio, weakest)


def end_short(monitor: Monitor, settings: Settings, misfit: float) -> None:
    """End a solve whose misfit has stopped falling above σ."""
    monitor.converged = settings.closest
    monitor.message = f"found no misfit below {misfit:.5g} at rank {settings.rank}"
    if not settings.closest:
        monitor.message += f", so sigma = {settings.sigma:g} needs a higher rank"
