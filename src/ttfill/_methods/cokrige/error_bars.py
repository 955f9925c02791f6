"""The variance of the fitted process, and that of a new pick."""

from dataclasses import dataclass, field

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.cokrige.field import tasks_by
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.covariance import dense
from ttfill._methods.noise import Readings
from ttfill._methods.process import Process
from ttfill._methods.spread import Spread
from ttfill._utils.caches import LastAnswer
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import pieces
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.errors import warn

_TASK = "error bars"
_ROWS = 2048  # queries whose covariance with a group is held at once
_FEWEST = 20  # picks; fewer cannot decide even the few parameters that matter most
_EXACT = 1500  # picks, up to which all are one group; a query's cost grows with the square
_NEARBY = 400  # picks; four times as many narrow the error bars by about a twentieth
# With fewer sources than this there are fewer queries, so groups can be larger. At this power of
# the ratio, the time for a set of maps, which goes as sources × size², stays about the same.
_MANY_SOURCES, _GROWTH = 600, 0.6
_USUAL_PICKS = 100  # a source with more counts as several
# Beyond so many picks, smaller groups are tried at a few sources and points between the stations.
_WORTH_A_TRIAL, _TRIAL_SOURCES, _TRIAL_POINTS = 20_000, 24, 100
_TOLERATED = 1.04  # times the error bar, at four points in five; less than its own uncertainty


@dataclass(frozen=True)
class KrigedErrorBars:
    """The kriging variance, given only a group of nearby picks; so it errs on the large side."""

    process: Process
    _last: LastAnswer = field(default_factory=LastAnswer, init=False)

    @cached_property
    def _groups(self) -> Groups:
        if (count := len(self.process.picks)) < _FEWEST:
            warn(f"too few picks ({count}) to fit a covariance well: do not trust the error bars")
        size = _EXACT if count <= _EXACT else _NEARBY
        if not self.process.covariance.offers_rays:
            return Groups(self.process.blocks.geometry, size // 4, size)
        # Rays tie far sources together. Few sources can afford larger groups.
        sources = max(len(self.process.blocks.geometry.active), count / _USUAL_PICKS)
        size = int(np.clip(_NEARBY * (_MANY_SOURCES / sources) ** _GROWTH, size, _EXACT))
        return Groups(self.process.blocks.geometry, max(size // 4, _NEARBY // 2), size)

    @cached_property
    def _groups_between_stations(self) -> Groups:
        """Smaller ones, if a trial shows that they do as well there, as in a sparse network."""
        usual, picks = self._groups, self.process.picks
        if len(picks) < _WORTH_A_TRIAL or not self.process.covariance.offers_rays:
            return usual
        smaller = Groups(self.process.blocks.geometry, usual.size * 3 // 10, usual.size // 2)
        trial = _between_stations(picks)
        narrow, wide = (self._given(groups, trial, None) for groups in (usual, smaller))
        return smaller if np.mean(wide <= _TOLERATED**2 * narrow) >= 0.8 else usual

    def variance(self, queries: Pairs) -> Floats:
        return self._last.recall(self._variance, self.process.placed(queries))

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        usual, process = self._usual_uncertainty[queries.known()[1]], self.process
        features = process.covariance.features(process.placed(queries))
        stated = np.where(np.isnan(uncertainty), usual, uncertainty)
        noise = process.noise.variance(Readings(*queries.known(), features.length, stated))
        delay = process.covariance.unknown_delay(features)
        return Spread(self._inflation * delay, self._inflation * noise, process.noise.tails)

    def unknown_delay(self, queries: Pairs) -> Floats:
        """The part of `noise` that is a new station's."""
        covariance = self.process.covariance
        return covariance.unknown_delay(covariance.features(self.process.placed(queries)))

    def _variance(self, queries: Pairs) -> Floats:
        variance = np.empty(len(queries.source))
        bare = (queries.receivers.known < 0)[queries.receiver]
        if bare.any() and self._groups_between_stations is not self._groups:
            parts = [(bare, self._groups_between_stations), (~bare, self._groups)]
        else:
            parts = [(np.ones_like(bare), self._groups)]
        for rows, groups in parts:
            if rows.any():
                variance[rows] = self._given(groups, queries.take(np.flatnonzero(rows)), _TASK)
        return self._inflation * np.maximum(variance, 0) + self._extrapolation(queries)

    def _given(self, groups: Groups, queries: Pairs, task: str | None) -> Floats:
        process, group = self.process, groups.group_of(queries)
        covariance, variance = process.covariance, np.empty(len(queries.source))

        def fill(served: Indices) -> None:
            picks = process.blocks.features(rows := groups.picks(group[served[0]]))
            whitener = process.blocks.whitener(picks, process.variance[rows])
            served = served[np.argsort(queries.receiver[served], kind="stable")]
            for chunk in pieces([served], _ROWS):
                asked = covariance.features(queries.take(chunk))
                block, prior = covariance.between(asked, picks, whitener.dtype.type)
                variance[chunk] = prior - dense.explained(block, whitener)

        on_threads(task, fill, tasks_by(group), process.blocks.threads)
        return variance

    @property
    def _inflation(self) -> float:
        return self.process.parameters.get("parameter factor", 1.0)

    def _extrapolation(self, queries: Pairs) -> Floats:
        """The variance of the reference time, beyond the distances and depths that have picks."""
        square = 0.0
        for asked, seen in zip(_distance_and_depth(queries), self._covered, strict=True):
            square = square + np.fmax(np.fmax(seen[0] - asked, asked - seen[1]), 0) ** 2
        slowness = self.process.parameters.get("extrapolation", 0.0)
        return np.asarray(slowness**2 * square)

    @cached_property
    def _covered(self) -> list[tuple[float, float]]:
        seen = _distance_and_depth(self.process.picks.pairs)
        return [(np.fmin.reduce(values), np.fmax.reduce(values)) for values in seen]

    @cached_property
    def _usual_uncertainty(self) -> Floats:
        """The RMS at each station, leaning on that of all the picks, which comes last."""
        picks, stations = self.process.picks, len(self.process.picks.stations) + 1
        squares = np.zeros(len(picks)) if picks.uncertainty is None else picks.uncertainty**2
        squares = np.minimum(squares, np.quantile(squares, 0.99))
        total = np.bincount(picks.station, squares, stations) + squares.mean()
        return np.asarray(np.sqrt(total / (np.bincount(picks.station, minlength=stations) + 1)))


def _between_stations(picks: Observations) -> Pairs:
    """A few sources, each with points that lie between two stations."""
    rng, queries = np.random.default_rng(0), picks.pairs
    sources = np.unique(rng.choice(picks.source, _TRIAL_SOURCES))
    first, second = picks.stations[rng.choice(np.unique(picks.station), (2, _TRIAL_POINTS))]
    points = first + rng.random((_TRIAL_POINTS, 1)) * (second - first)
    return Pairs.every(
        Places(sources, queries.sources.xyz[sources]), Places(np.full(len(points), -1), points)
    )


def _distance_and_depth(queries: Pairs) -> tuple[Floats, Floats]:
    return queries.distances(), queries.sources.xyz[queries.source, 2]
