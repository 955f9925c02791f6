"""The noise of a pick: Student's law, with a scale that is learnt from the left-out misses.

The scale's logarithm is a sum: a trend in the ray's length and in the stated uncertainty, a term
for the station, and one for the source. Each pass of a fit takes a step of Fisher scoring on each.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttfill._methods.cokrige.survey import Survey
from ttfill._methods.cokrige.twins import Leverage
from ttfill._utils.statistics import medians_by
from ttfill._utils.types import Floats, Indices

TREND = ("noise", "noise by length", "noise by squared length", "noise by uncertainty")
USUAL_TAILS = 4.0  # degrees of freedom, until the picks have told; the customary robust choice
# The degrees of freedom that are tried; with 30 the law is as good as normal.
_TAILS = np.geomspace(1.0, 30, 16)
_MOST_PICKS = 5_000  # from which they are learnt
# Standard deviations of logarithms, before the picks have told: of the degrees of freedom, of each
# coefficient of the trend, and of a station's and a source's factor.
_TAILS_PRIOR, _TREND_PRIOR, _STATION_PRIOR, _SOURCE_PRIOR = 1.0, (2.0, 0.3, 0.3, 0.5), 0.3, 0.25
_SITES_WORTH = 5  # the priors of sites count for as much as this many stations or sources do
_WILD = 3.0  # scales; a pick that misses by this has half its say in its event's scale
# Times the usual one. A smaller uncertainty is a placeholder, and a larger is taken at its word.
_CREDIBLE = 1 / 30, 10.0
_LEAST = 1e-3  # of the first guess, for picks without noise


class Readings(NamedTuple):
    """What a pick's noise depends on. A new source or station is -1."""

    source: Indices
    station: Indices
    wave: Indices
    length: Floats  # of the ray, in typical distances; or NaN
    uncertainty: Floats | None


@dataclass(frozen=True, eq=False)
class Noise:
    """All its arrays but `source` have a row for each wave.

    Attributes
    ----------
    tails : the degrees of freedom; infinite for normal errors
    trend : the coefficients of `design`
    usual : the uncertainty that the stated ones are divided by
    lengths : the least and the greatest among the picks, beyond which the trend is level
    """

    tails: float
    trend: Floats
    usual: Floats
    lengths: Floats
    station: Floats
    source: Floats

    def design(self, picks: Readings) -> tuple[Floats, Floats]:
        """The trend's regressors, and what an incredibly large uncertainty adds to it."""
        length = np.log(np.nan_to_num(picks.length.clip(*self.lengths), nan=0.8) + 0.2)
        stated = np.ones(len(length))
        if picks.uncertainty is not None:
            stated = picks.uncertainty / self.usual[picks.wave]
        regressors = [np.ones(len(length)), length, length**2, np.log(stated.clip(*_CREDIBLE))]
        return np.array(regressors), np.log(np.maximum(stated / _CREDIBLE[1], 1))

    def variance(self, picks: Readings) -> Floats:
        """The square of each pick's scale."""
        design, logs = self.design(picks)
        logs += np.einsum("ij,ji->i", self.trend[picks.wave], design)
        logs += np.pad(self.station, ((0, 0), (0, 1)))[picks.wave, picks.station]
        return np.asarray(np.exp(2 * (logs + np.append(self.source, 0)[picks.source])))

    def parameters(self, wave: int) -> dict[str, float]:
        """Normal noise has 0 for its tails, since JSON has no infinity."""
        trend = np.exp(self.trend[wave, 0]), *self.trend[wave, 1:]
        others = {
            "usual uncertainty": self.usual[wave],
            "tails": np.nan_to_num(self.tails, posinf=0),
        }
        return dict(zip(TREND, trend, strict=True)) | others


class NoiseLearner:
    """It keeps the first trend of any wave that is `held`, and then the first tails too."""

    @classmethod
    def first(
        cls,
        survey: Survey,
        picks: Readings,
        spread: float,
        robust: bool,
        held: Mapping[int, Mapping[str, float]],
    ) -> "NoiseLearner":
        """From most of the `spread`, or from the `Noise.parameters` of some waves."""
        (sources, stations), waves = survey.picks.shape, len(survey.ratios)
        trend, usual, tails = np.zeros((waves, len(TREND))), np.ones(waves), USUAL_TAILS
        trend[:, 0] = np.log(0.7 * spread * survey.ratios)
        if picks.uncertainty is not None:
            usual, trend[:, -1] = medians_by(picks.wave, picks.uncertainty, waves), 1
        for wave, given in held.items():
            trend[wave] = [np.log(given[TREND[0]]), *(given[name] for name in TREND[1:])]
            usual[wave], tails = given["usual uncertainty"], given["tails"] or USUAL_TAILS
        lengths = np.nan_to_num([np.fmin.reduce(picks.length), np.fmax.reduce(picks.length)], nan=1)
        sites = np.zeros((waves, stations)), np.zeros(sources)
        law = Noise(tails if robust else np.inf, trend, usual, lengths, *sites)
        return cls(law, picks, survey.share, list(held))

    def __init__(self, first: Noise, picks: Readings, share: Floats, held: list[int]) -> None:
        self.law, self.variance = first, first.variance(picks)
        self._first, self._share, self._held = first.trend.copy(), share, held
        design, waves = first.design(picks)[0], range(len(first.trend))
        self._rows = {
            wave: np.flatnonzero(picks.wave == wave) for wave in waves if wave not in held
        }
        self._design = {wave: design[:, rows] for wave, rows in self._rows.items()}
        site = picks.wave * first.station.shape[1] + picks.station
        self._stations = _SiteScales(site, first.station.reshape(-1), _STATION_PRIOR)
        self._sources = _SiteScales(picks.source, first.source, _SOURCE_PRIOR)

    def learn(self, left: Floats, leverage: Leverage, *, sites: bool) -> None:
        """From what a pass has left of the picks."""
        miss, field = left * leverage.gain, leverage.field
        slope, information = self._slope(miss, field)
        for wave, rows in self._rows.items():
            step = self._trend_step(wave, slope[rows], information[rows])
            self.law.trend[wave] += step
            self.variance[rows] *= np.exp(2 * step @ self._design[wave])
        if not (sites and np.isfinite(self.law.tails)):
            return
        self.variance *= np.exp(2 * self._stations.step(*self._slope(miss, field)))
        # An event has few picks: its outliers would widen its scale, and hide in that.
        slope, information = self._slope(miss, field)
        say = 1 / (1 + np.square(miss**2 / (field + self.variance) / _WILD**2))
        slope -= information * (say @ slope) / (say @ information)
        self.variance *= np.exp(2 * self._sources.step(say * slope, say * information))
        if not self._held:
            # A new pick has had no say in its own scale, so the tails are learnt without that.
            few = slice(None, None, len(miss) // _MOST_PICKS + 1)
            own = self._stations.own_say[few] + self._sources.own_say[few]
            noise = self.variance[few] / np.exp(2 * own)
            tails = _likeliest_tails(miss[few], field[few], noise, leverage.scatter[few])
            self.law = dataclasses.replace(self.law, tails=tails)

    def expected(self, left: Floats, doubt: Floats) -> Floats:
        """The variance that weighs each pick, if the fit has `left` so much, with that `doubt`."""
        if not np.isfinite(tails := self.law.tails):
            return np.asarray(self.variance / self._share)
        return np.asarray((tails * self.variance + left**2 + doubt) / (tails + 1) / self._share)

    def _slope(self, miss: Floats, field: Floats) -> tuple[Floats, Floats]:
        """Each pick's slope of the log likelihood by its log scale, and a bound on its information.

        Fisher's own would overshoot, since the field's variance follows the noise.
        """
        total = field + self.variance
        part, square = self.variance / total, miss**2 / total
        heavy = np.sqrt(part) / self.law.tails  # as in `Spread`, but inverted
        slope = part * ((1 + heavy) * square / (1 + heavy * square) - 1)
        return self._share * slope, self._share * 2 * part**1.5 / (1 + 3 * heavy)

    def _trend_step(self, wave: int, slope: Floats, information: Floats) -> Floats:
        design, prior = self._design[wave], np.power(_TREND_PRIOR, -2)
        away = self.law.trend[wave] - self._first[wave]
        system = design * information @ design.T + np.diag(prior)
        step = np.linalg.solve(system, design @ slope - prior * away)
        step /= max(1, np.abs(step @ design).max())
        return np.asarray(step * (away[0] + step[0] > np.log(_LEAST)))


class _SiteScales:
    """The log factors of the sources or of the stations, and how widely they differ."""

    def __init__(self, site: Indices, logs: Floats, prior: float) -> None:
        self.site, self.logs, self.own_say = site, logs, np.zeros(len(site))
        self.variance = self.first_variance = prior**2

    def step(self, slope: Floats, information: Floats) -> Floats:
        """Returns the change at each pick."""
        pull, known = (np.bincount(self.site, x, len(self.logs)) for x in (slope, information))
        doubt = 1 / (known + 1 / self.variance)
        change = np.clip(doubt * (pull - self.logs / self.variance), -1, 1)
        self.logs += change
        self.own_say = slope * doubt[self.site]
        # MacKay's update: each site counts by how well its own picks have decided its scale.
        self.variance = (float(self.logs @ self.logs) + _SITES_WORTH * self.first_variance) / (
            float(known @ doubt) + _SITES_WORTH
        )
        return np.asarray(change[self.site])


def _likeliest_tails(miss: Floats, field: Floats, noise: Floats, scatter: Floats) -> float:
    """The best of `_TAILS`, refined by the parabola through it and its neighbours.

    The `scatter` of the estimated variances makes the misses seem heavier-tailed than they are.
    """
    total = field + noise
    tails, square = 1 / (np.sqrt(noise / total) / _TAILS[:, None] + scatter), miss**2 / total
    # The logarithm of Student's constant, by a series that is within 0.003 and far faster.
    density = -1 / (4 * tails + 0.4 / tails) - (tails + 1) * np.log1p(square / tails) / 2
    merit = density.sum(axis=1) - np.log(_TAILS / USUAL_TAILS) ** 2 / (2 * _TAILS_PRIOR**2)
    best = int(np.clip(np.argmax(merit), 1, len(_TAILS) - 2))
    before, at, after = merit[best - 1 : best + 2]
    offset = np.clip((after - before) / max(2 * (2 * at - before - after), 1e-12), -1, 1)
    return float(_TAILS[best] * (_TAILS[1] / _TAILS[0]) ** offset)
