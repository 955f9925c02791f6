"""The noise of a pick: Student's law, with a scale for each pick."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.types import Floats, Indices, State

USUAL_TAILS = 4.0  # degrees of freedom, until the picks have told; the customary robust choice
_PARTS = ("stated noise", "constant noise", "distance noise")
# The degrees of freedom that are tried; with 30 the law is as good as normal.
_TAILS = np.geomspace(1.0, 30, 16)
_MOST_PICKS = 10_000  # from which they are learnt
# Standard deviations of logarithms, before the picks have told: of the degrees of freedom, of each
# coefficient of the trend, and of a station's and a source's factor.
_TAILS_PRIOR, _TREND_PRIOR, _STATION_PRIOR, _SOURCE_PRIOR = 1.0, 0.3, 0.3, 0.25
_FIELD_PRIOR = 0.04  # that of the field's factor, which only thousands of picks should move
_SITES_WORTH = 5  # the priors of sites count for as much as this many stations or sources do
_WILD = 3.0  # scales; a pick that misses by this has half its say in its event's scale
_STEPS = 6  # of Fisher scoring, after which the scales move by about a per cent


class Readings(NamedTuple):
    """What a pick's noise depends on. A new source or station is -1."""

    source: Indices
    station: Indices
    length: Floats  # of the ray, as in `Features`
    uncertainty: Floats | None

    def logarithms(self) -> Floats:
        """Those of the ray's length over the typical one, and of the stated uncertainty."""
        stated = np.ones(len(self.length)) if self.uncertainty is None else self.uncertainty
        return np.log(np.maximum([self.length / np.maximum(2 - self.length, 1e-9), stated], 1e-30))


class Factors(NamedTuple):
    """What the left-out misses say of each pick's scale, as logarithms of factors on it."""

    limits: Floats  # the least, the median and the greatest `logarithms` among the picks
    trend: Floats  # the coefficients of `design`
    source: Floats
    station: Floats

    def design(self, picks: Readings) -> Floats:
        """A quadratic in the distance and a line in the uncertainty, level beyond the picks."""
        least, middle, greatest = self.limits[..., None]
        distance, stated = picks.logarithms().clip(least, greatest) - middle
        return np.array([np.ones(len(distance)), distance, distance**2, stated])

    def at(self, picks: Readings) -> Floats:
        ends = np.append(self.source, 0)[picks.source] + np.append(self.station, 0)[picks.station]
        return np.asarray(self.trend @ self.design(picks) + ends)


@dataclass(frozen=True)
class Noise:
    """The square of a pick's scale is a sum of three parts, times its `factors` squared.

    Attributes
    ----------
    amplitudes : that of each part, by name, as the likelihood fitted them
    tails : the degrees of freedom; infinite for normal errors
    """

    amplitudes: Mapping[str, float]
    tails: float = np.inf
    factors: Factors | None = None

    def parts(self, length: Floats, uncertainty: Floats | None) -> dict[str, Floats]:
        shapes = uncertainty, np.ones(len(length)), length
        return {
            name: (self.amplitudes[name] * shape) ** 2
            for name, shape in zip(_PARTS, shapes, strict=True)
            if name in self.amplitudes and shape is not None
        }

    def variance(self, picks: Readings) -> Floats:
        """The square of each pick's scale."""
        total = np.sum(list(self.parts(picks.length, picks.uncertainty).values()), axis=0)
        return np.asarray(total * np.exp(2 * self.factors.at(picks)) if self.factors else total)

    def learnt(
        self, picks: Readings, shape: tuple[int, int], miss: Floats, field: Floats
    ) -> "Noise":
        """The likeliest law for left-out misses, whose predictions have the variances `field`.

        The steps are Fisher scoring on one set of logarithms after another, each under a normal
        prior. `shape` is the number of sources and of stations.
        """
        sources = _SiteScales(picks.source, shape[0], _SOURCE_PRIOR)
        stations = _SiteScales(picks.station, shape[1], _STATION_PRIOR)
        limits = np.quantile(picks.logarithms(), [0.005, 0.5, 0.995], axis=1)
        factors = Factors(limits, np.zeros(4), sources.logs, stations.logs)
        design, noise, tails = factors.design(picks), self.variance(picks), self.tails
        logs = np.zeros(len(design) + 1)  # the trend, and then the field's factor
        for _ in range(_STEPS):
            step = _trend_step(design, logs, miss, Spread(field, noise, tails))
            logs += step
            field, noise = field * np.exp(2 * step[-1]), noise * np.exp(2 * step[:-1] @ design)
            noise = noise * np.exp(2 * stations.step(*_slope(miss, Spread(field, noise, tails))))
            tame = _tame_slope(miss, Spread(field, noise, tails))
            noise = noise * np.exp(2 * sources.step(*tame))
            # A new pick has had no say in its own scale, so the tails are learnt without that.
            unseen = noise / np.exp(2 * (stations.own_say + sources.own_say))
            tails = _likeliest_tails(miss, field, unseen)
        factors.trend[:] = logs[:-1]
        return dataclasses.replace(self, tails=tails, factors=factors)

    def state(self) -> State:
        return vars(self) | {"factors": self.factors and self.factors._asdict()}

    @classmethod
    def restored(cls, state: State, shape: tuple[int, int]) -> "Noise":
        factors = state["factors"] and Factors(**state["factors"])
        if factors:
            checks.column("the sources' noise", factors.source, shape[0])
            checks.column("the stations' noise", factors.station, shape[1])
        return cls(state["amplitudes"], state["tails"], factors)


def given_noise(parameters: Mapping[str, float], tails: float = np.inf) -> Noise:
    """That of the likelihood. Up to version 0.2.0, a factor widened a normal law."""
    factor = parameters.get("tail factor", 1.0) ** 0.5 if tails == np.inf else 1.0
    return Noise({name: factor * parameters[name] for name in _PARTS if name in parameters}, tails)


class _SiteScales:
    """The log factors of the sources or of the stations, and how widely they differ."""

    def __init__(self, site: Indices, count: int, prior: float) -> None:
        self.site, self.logs, self.own_say = site, np.zeros(count), np.zeros(len(site))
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


def _slope(miss: Floats, spread: Spread) -> tuple[Floats, Floats]:
    """Each pick's slope of the log likelihood by its log scale, and its Fisher information."""
    total = spread.field + spread.noise
    share, square = spread.noise / total, miss**2 / total
    tails = spread.tails / np.sqrt(share)
    return share * ((tails + 1) * square / (tails + square) - 1), 2 * share**2 * tails / (tails + 3)


def _tame_slope(miss: Floats, spread: Spread) -> tuple[Floats, Floats]:
    """For an event, which has few picks: its outliers would widen its scale, and hide in that."""
    slope, information = _slope(miss, spread)
    say = 1 / (1 + (miss**2 / (spread.field + spread.noise) / _WILD**2) ** 2)
    return say * (slope - information * (say @ slope) / (say @ information)), say * information


def _trend_step(design: Floats, logs: Floats, miss: Floats, spread: Spread) -> Floats:
    """The field's variance may shrink too. Were it too large, the noise would shrink to suit."""
    slope, information = _slope(miss, spread)
    both = np.vstack([design, spread.field / spread.noise])
    prior = np.append([_TREND_PRIOR] * len(design), _FIELD_PRIOR) ** -2
    step = np.linalg.solve(
        both * information @ both.T + np.diag(prior), both @ slope - prior * logs
    )
    step /= max(1, np.abs(step[:-1] @ design).max(), abs(step[-1]))
    step[-1] = min(step[-1], -logs[-1])
    return np.asarray(step)


def _likeliest_tails(miss: Floats, field: Floats, noise: Floats) -> float:
    """The best of `_TAILS`, refined by the parabola through it and its neighbours."""
    few = slice(None, None, len(miss) // _MOST_PICKS + 1)
    total = field[few] + noise[few]
    tails, square = _TAILS[:, None] * np.sqrt(total / noise[few]), miss[few] ** 2 / total
    # The logarithm of Student's constant, by a series that is within 0.003 and far faster.
    density = -1 / (4 * tails + 0.4 / tails) - (tails + 1) * np.log1p(square / tails) / 2
    merit = density.sum(axis=1) - np.log(_TAILS / USUAL_TAILS) ** 2 / (2 * _TAILS_PRIOR**2)
    best = int(np.clip(np.argmax(merit), 1, len(_TAILS) - 2))
    before, at, after = merit[best - 1 : best + 2]
    offset = np.clip((after - before) / max(2 * (2 * at - before - after), 1e-12), -1, 1)
    return float(_TAILS[best] * (_TAILS[1] / _TAILS[0]) ** offset)
