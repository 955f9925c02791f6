"""The noise of a pick: its variance, and how far from normal it is."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ttfill._utils.types import Floats

TRUSTED = 2.5  # standard deviations, beyond which a pick loses weight; as in kernels' merging.pxd
OUTLIER = 5.0  # standard deviations; normal errors reach this once in two million picks
_PARTS = ("stated noise", "constant noise", "distance noise")
_FOR_TAILS = 10  # picks; fewer say nothing of the tails


@dataclass(frozen=True)
class Noise:
    """Independent errors, whose variance has three parts with an amplitude each in `parameters`."""

    parameters: Mapping[str, float]

    def parts(self, length: Floats, uncertainty: Floats | None) -> dict[str, Floats]:
        """By name, for picks of these stated uncertainties and lengths, as in `Features`."""
        shapes = uncertainty, np.ones(len(length)), length
        return {
            name: (self.parameters[name] * shape) ** 2
            for name, shape in zip(_PARTS, shapes, strict=True)
            if name in self.parameters and shape is not None
        }

    def variance(self, length: Floats, uncertainty: Floats | None) -> Floats:
        return np.asarray(sum(self.parts(length, uncertainty).values()))


def tail_factor(score: Floats, variance: Floats, noise: Floats) -> float:
    """What to multiply the noise by, so that 95% intervals hold 95% of the left-out picks.

    Real errors have heavier tails than a normal law. Outliers count among the misses, unless they
    are so many that the intervals would have to reach them.
    """
    needed = 1 + variance / noise * ((score / 1.96) ** 2 - 1)
    kept = needed[np.abs(score) <= OUTLIER]
    if len(kept) < _FOR_TAILS:
        return 1.0
    level = min(0.95 * (len(score) + 1) / len(kept), 0.98)
    return max(float(np.quantile(kept, level)), 1.0)
