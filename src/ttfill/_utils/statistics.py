"""Measures that a few wild values do not move."""

import numpy as np

from ttfill._utils.types import Floats

_MOST_TRUST = 30  # times that of a typical pick


def robust_spread(values: Floats) -> float:
    """The standard deviation of a centred normal sample, from a quantile that ties rarely reach."""
    return float(np.quantile(np.abs(values), 0.75)) / 1.1503


def least_credible(uncertainty: Floats) -> float:
    """The uncertainty below which a stated one is taken for a placeholder, as 1e-9 often is."""
    return float(np.median(uncertainty)) / _MOST_TRUST
