"""Finding the picks, sources and stations that are grossly off."""

from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.statistics import medians_by, robust_spread
from ttfill._utils.types import Floats, Indices

TRUSTED = 2.5  # standard deviations; a pick's influence falls beyond them
OUTLIER = 5.0
_PASSES = 3
_GROSS = 6.0  # robust standard deviations of the sources' or the stations' own medians
_FOR_TAILS = 10  # picks
_FEWEST = 3  # picks that can tell a shifted source or station from an outlier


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


def first_screen(picks: Observations, constant: float, robust: bool) -> tuple[Shifts, Floats]:
    """The mean, and a first guess at each pick's extra noise, from a median polish."""
    source, station = np.zeros(len(picks.sources)), np.zeros(len(picks.stations))
    if not robust:
        return Shifts(constant, source, station), np.zeros(len(picks))
    values = picks.value - constant
    for _ in range(_PASSES):
        station = medians_by(picks.station, values - source[picks.source], len(station), _FEWEST)
        source = medians_by(picks.source, values - station[picks.station], len(source), _FEWEST)
    miss = values - source[picks.source] - station[picks.station]
    spread = robust_spread(miss)
    extra = extra_variance(miss / (2 * spread), 4 * spread**2) if spread else np.zeros(len(picks))
    return Shifts(constant, _gross(source, spread), _gross(station, spread)), extra


def _gross(medians: Floats, spread: float) -> Floats:
    if not medians.any():
        return medians
    typical = max(robust_spread(medians[medians != 0]), spread)
    return np.where(np.abs(medians) > _GROSS * typical, medians, 0)
