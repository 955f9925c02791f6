"""How far a pick may be from its prediction, when its noise follows Student's law.

A pick misses its prediction by its noise plus the error of the field, which is normal. That sum is
taken for Student's law too. The squares of the two scales add, and the degrees of freedom are the
noise's, over the root of its share of that total. So the tails are normal where the field is all.
"""

from typing import NamedTuple

import numpy as np

from ttfill._utils.types import Floats

OUTLIER = 5.0  # standard deviations; normal errors reach this once in two million picks
ONE_DEVIATION = 0.6827  # the chance that a normal error is within one standard deviation


class Spread(NamedTuple):
    """The law of some picks about their prediction."""

    field: Floats  # the variance of the normal part
    noise: Floats  # the square of the noise's scale
    tails: float  # the noise's degrees of freedom

    def half_width(self, level: float) -> Floats:
        """That of the interval which holds a pick with this chance."""
        from scipy.special import stdtrit

        total, shares = self.field + self.noise, np.linspace(1e-9, 1, 129) ** 2
        quantiles = stdtrit(min(self.tails, 1e9) / np.sqrt(shares), (1 + level) / 2)
        share = np.divide(self.noise, total, out=np.zeros_like(total), where=total > 0)
        return np.asarray(np.interp(share, shares, quantiles) * np.sqrt(total))
