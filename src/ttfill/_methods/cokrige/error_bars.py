"""The variance of the fitted process, and that of a new pick."""

from dataclasses import dataclass, field

import numpy as np

from ttfill._data.observations import Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.field import shared_out
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.process import Process
from ttfill._utils.caches import LastAnswer
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import pieces, split_by
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.errors import warn

_ROWS = 2048  # queries whose covariance with a group is held at once
_FEWEST = 20  # picks
_EXACT = 1500  # picks
_NEARBY = 400  # picks; four times as many narrow the error bars by about a twentieth
_MANY_SOURCES = 1000
_USUAL_PICKS = 100  # a source with more counts as several


@dataclass(frozen=True)
class KrigedErrorBars:
    """The variance given a group of nearby picks: exact for few picks, else a little too large."""

    process: Process
    geometry: Geometry
    _last: LastAnswer = field(default_factory=LastAnswer, init=False)

    @cached_property
    def _groups(self) -> Groups:
        if (count := len(self.process.picks)) < _FEWEST:
            warn(f"too few picks ({count}) to fit a covariance well: do not trust the error bars")
        size = _EXACT if count <= _EXACT else _NEARBY
        if not self.process.covariance.offers_rays:
            return Groups(self.geometry, size // 4, size)
        # Rays tie far sources together. Few sources can afford larger groups for the same work.
        sources = max(len(self.geometry.active), count / _USUAL_PICKS)
        size = int(np.clip(_NEARBY * (_MANY_SOURCES / sources) ** 0.5, size, _EXACT))
        return Groups(self.geometry, size * 2 // 5, size)

    def variance(self, queries: Queries) -> Floats:
        return self._last.recall(self._variance, self.process.placed(queries))

    def noise(self, queries: Queries, uncertainty: Floats) -> Floats:
        usual = self._usual_uncertainty[queries.receivers.known[queries.receiver]]
        covariance = self.process.covariance
        rays = covariance.rays(self.process.placed(queries))
        noise = covariance.noise(rays, np.where(np.isnan(uncertainty), usual, uncertainty))
        return self._inflation * (
            covariance.values["tail factor"] * noise + covariance.unknown_delay(rays)
        )

    def unknown_delay(self, queries: Queries) -> Floats:
        """The part of `noise` that is a new station's."""
        covariance = self.process.covariance
        return covariance.unknown_delay(covariance.rays(self.process.placed(queries)))

    def _variance(self, queries: Queries) -> Floats:
        process, groups = self.process, self._groups
        covariance, variance = process.covariance, np.empty(len(queries.source))
        group = groups.group_of(queries)

        def fill(served: Indices) -> None:
            picks, whitener = process.whitener(groups.picks(group[served[0]]))
            served = served[np.argsort(queries.receiver[served], kind="stable")]
            for chunk in pieces([served], _ROWS):
                rays = covariance.rays(queries.take(chunk))
                block, prior = covariance.between(rays, picks, whitener.dtype.type)
                variance[chunk] = prior - dense.explained(block, whitener)

        on_threads("error bars", fill, shared_out(split_by(group)), process.threads)
        return self._inflation * np.maximum(variance, 0) + self._extrapolation(queries)

    @property
    def _inflation(self) -> float:
        return self.process.covariance.values.get("parameter factor", 1.0)

    def _extrapolation(self, queries: Queries) -> Floats:
        """The variance of the reference time, beyond the distances and depths that have picks."""
        (low, high), asked = self._covered, _distance_and_depth(queries)
        beyond = np.nan_to_num(np.maximum(np.maximum(low - asked, asked - high), 0))
        slowness = self.process.covariance.values.get("extrapolation", 0.0)
        return np.asarray(slowness**2 * np.sum(beyond**2, axis=1))

    @cached_property
    def _covered(self) -> tuple[Floats, Floats]:
        seen = _distance_and_depth(self.process.picks.queries)
        return np.fmin.reduce(seen), np.fmax.reduce(seen)

    @cached_property
    def _usual_uncertainty(self) -> Floats:
        """The RMS at each station, leaning on that of all the picks, which comes last."""
        picks, stations = self.process.picks, len(self.process.picks.stations) + 1
        squares = np.zeros(len(picks)) if picks.uncertainty is None else picks.uncertainty**2
        squares = np.minimum(squares, np.quantile(squares, 0.99))
        total = np.bincount(picks.station, squares, stations) + squares.mean()
        return np.asarray(np.sqrt(total / (np.bincount(picks.station, minlength=stations) + 1)))


def _distance_and_depth(queries: Queries) -> Floats:
    sources, receivers = queries.ends()
    return np.column_stack([np.hypot(*(receivers - sources).T[:2]), sources[:, 2]])
