"""Finding the picks, sources and stations that are grossly off."""

from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.median_polish import MedianPolish

TRUSTED = 2.5  # standard deviations; a pick's influence falls beyond them
OUTLIER = 5.0
_FOR_TAILS = 10  # picks


def extra_variance(score: Floats, variance: Floats | float) -> Floats:
    """The noise to add to a pick that misses by `score` standard deviations, to make it trusted."""
    return variance * np.maximum((score / TRUSTED) ** 2 - 1, 0)


def left_out(weights: Floats, precision: Floats, extra: Floats) -> tuple[Floats, Floats]:
    """Each pick's score against the prediction from all the others, and that prediction's variance.

    `weights` is K⁻¹y and `precision` the diagonal of K⁻¹, for a K that includes `extra` noise.
    """
    variance = np.maximum(1 / precision - extra, 1e-9 / precision)
    return weights / precision / np.sqrt(variance), variance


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


class Shifts(NamedTuple):
    """The mean: a constant, plus the rare shifts that are too large for a Gaussian prior.

    A wrong origin time or a station's clock error would otherwise make all its picks outliers.
    """

    constant: float
    source: Floats
    station: Floats

    def at(self, source: Indices, station: Indices) -> Floats:
        """-1 stands for a new source or station."""
        return np.asarray(
            self.constant + np.append(self.source, 0)[source] + np.append(self.station, 0)[station]
        )


def median_polish(picks: Observations, constant: float | None, robust: bool) -> MedianPolish:
    """Without a `constant`, every source is free to have its own."""
    shape = len(picks.sources), len(picks.stations)
    return MedianPolish(picks.source, picks.station, shape, constant, robust)


def first_screen(
    picks: Observations, constant: float | None, robust: bool
) -> tuple[Shifts, Floats]:
    """The mean, and a first guess at each pick's extra noise, from a median polish."""
    polish = median_polish(picks, constant, robust)
    polish(picks.value)
    shifts = Shifts(polish.constant, np.array(polish.source_shift), np.array(polish.station_shift))
    if not (robust and (rough := 2 * polish.spread)):
        return shifts, np.zeros(len(picks))
    return shifts, extra_variance(np.asarray(polish.miss) / rough, rough**2)
