"""A model's residual and error bar for any pair of a source and a receiver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ttfill._data.observations import Pairs, Places
from ttfill._methods.cokrige.amplitudes import EVENTS
from ttfill._methods.cokrige.events import held_slopes, smoothed
from ttfill._methods.cokrige.model import Model, readings
from ttfill._methods.cokrige.rays import CHUNK, GROUPS
from ttfill._methods.cokrige.terms import Coordinate
from ttfill._methods.cokrige.twins import Lanes
from ttfill._methods.hypocentres import Relocation
from ttfill._methods.monitor import overflow
from ttfill._methods.protocol import Field
from ttfill._methods.spread import Spread
from ttfill._utils.caches import Transient
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import renumbered
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.errors import warn
from ttfill.kernels.rows import Rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AROUND = 8  # located events
_FEWEST = 20  # picks; fewer cannot decide even the few amplitudes that matter most
_EXTRAPOLATION = 0.1  # of the slowness, as it changes by about that beyond a curve's last picks


@dataclass(frozen=True, eq=False)
class Kriged(Field):
    """One wave's field and error bars. Both count from the listed hypocentres."""

    model: Model
    wave: int
    relocation: Relocation | None
    threads: int | None
    _errors: Transient[list[Lanes]] = field(default_factory=Transient, init=False)

    def mean(self, queries: Pairs) -> Floats:
        weights = np.append(self.model.weights, np.zeros(GROUPS))

        def part(listed: Pairs, read: Pairs) -> Floats:
            source, shifts = read.known()[0], _padded(self.model.shifts)
            events = np.einsum("ij,ij->i", self.held_slopes(read), shifts[source])
            return np.asarray(
                self.scale * self.rows(read).times(weights) + events + self.level(listed)
            )

        mean = self._in_parts(None, part, queries)
        if not np.isfinite(mean.sum()):
            raise overflow()
        return mean

    def variance(self, queries: Pairs) -> Floats:
        """The twins' mean square, and exactly what they need not draw: the events' own doubt, and
        the prior of the columns that no pick touches.
        """
        if (count := len(self.model.survey)) < _FEWEST:
            warn(f"too few picks ({count}) to fit a covariance well: do not trust the error bars")
        model = self.model.with_more_twins(None, self.threads)
        errors = self._errors.get(lambda: _error_weights(model))
        unseen = np.resize(model.amplitudes, GROUPS) ** 2
        doubt = _padded(model.doubt)
        if not (located := model.lattices.free.any()):
            doubt[-1] = np.diag(model.spread * model.amplitudes[-len(EVENTS) :][[0, 0, 0, 1]]) ** 2

        def part(listed: Pairs, read: Pairs) -> Floats:
            rows, slopes, source = self.rows(read), self.slopes(listed, read), read.known()[0]
            variance = self.scale**2 * rows.squares_times(unseen)
            variance += np.einsum("ij,ijk,ik->i", slopes, doubt[source], slopes)
            present, place = renumbered(read.source)
            events = self._events_like(
                Places(read.sources.known[present], read.sources.xyz[present])
            )
            for weights, own in zip(errors, model.shift_errors, strict=True):
                shifts = (events @ own.reshape(len(own), -1)).reshape(len(present), 4, -1)
                error = self.scale * rows.times_lanes(weights)
                error += (slopes[:, None].astype(np.float32) @ shifts[place])[:, 0]
                variance += np.einsum("ij,ij->i", error, error) / model.twins
            if self.relocation and not located:  # another phase has located the events
                variance += self.relocation.doubt(listed)
            return np.asarray(variance + self._beyond(listed))

        return self._in_parts("error bars", part, queries)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        """A new station has delays of its own, which no map can show."""
        model, station = self.model, queries.known()[1]
        stated = np.where(np.isnan(uncertainty), self._usual_uncertainty[station], uncertainty)
        wave, delay = np.full(len(station), self.wave), np.zeros(len(station))
        if (new := np.flatnonzero(station < 0)).size:
            table = model.lattices.coordinates(queries.take(new), self.wave)
            for (_, term), amplitude in zip(model.lattices.groups, model.amplitudes, strict=False):
                if term.has(Coordinate.STATION):
                    delay[new] += (
                        term.mean_square * (self.scale * amplitude * table[:, term.weight]) ** 2
                    )
        given = None if model.survey.picks.uncertainty is None else stated
        variance = model.noise.variance(readings(model.lattices.frame, queries, wave, given))
        return Spread(delay, variance, model.noise.tails)

    @property
    def scale(self) -> float:
        return float(self.model.spread * self.model.survey.ratios[self.wave])

    def as_read(self, queries: Pairs) -> Pairs:
        """The queries, with their sources where the Earth is read."""
        (known, xyz), model = queries.sources, self.model
        places = model.places[known]
        places[known < 0] = smoothed(
            xyz[known < 0], model.crowd, model.lattices.frame.typical_length
        )
        return queries._replace(sources=Places(known, places))

    def rows(self, read: Pairs, threads: int | None = 1) -> Rows:
        return self.model.lattices.read(read, self.wave, self.model.columns, threads)

    def level(self, listed: Pairs) -> Floats:
        """What is no part of the linear problem: the medians, and the delays of a relocation."""
        station = np.append(self.model.station[self.wave], 0)[listed.known()[1]]
        level = self.model.mean[self.wave] + station
        return np.asarray(level + self.relocation.delays(listed) if self.relocation else level)

    def held_slopes(self, read: Pairs) -> Floats:
        ratio = np.full(len(read.source), self.model.survey.ratios[self.wave])
        return held_slopes(self.model.lattices.frame.ends(read), ratio)

    def slopes(self, listed: Pairs, read: Pairs) -> Floats:
        slopes = self.held_slopes(read)
        located = ~self.model.lattices.is_held(read.known()[0])
        if (free := np.flatnonzero(located & np.isfinite(read.distances()))).size:
            assert self.relocation
            slopes[free] = self.relocation.slopes(listed.take(free))
        return slopes

    def _in_parts(
        self, task: str | None, part: Callable[[Pairs, Pairs], Floats], queries: Pairs
    ) -> Floats:
        read, answer = self.as_read(queries), np.empty(len(queries.source))

        def fill(rows: Indices) -> None:
            answer[rows] = part(queries.take(rows), read.take(rows))

        parts = [
            np.arange(at, min(at + 4 * CHUNK, len(answer)))
            for at in range(0, len(answer), 4 * CHUNK)
        ]
        on_threads(task, fill, parts, self.threads)
        return answer

    def _events_like(self, sources: Places) -> "csr_array":
        """Each source as a mean of events: itself, or if it is new, the located ones around it.

        Its error then counts from their places, in which its caller has placed it too.
        """
        from scipy.sparse import csr_array
        from scipy.spatial import KDTree

        (known, xyz), model = sources, self.model
        events, shares = np.tile(known.clip(0), (_AROUND, 1)).T, (known >= 0) / _AROUND
        new = (known < 0) & np.isfinite(xyz[:, 0]) & (len(model.crowd) > 0)
        if new.any():
            places = np.nan_to_num(xyz[new], nan=model.lattices.frame.usual_depth)
            ranks = np.arange(_AROUND) % len(model.crowd) + 1
            nearest = KDTree(model.crowd).query(places, ranks)[1]
            events[new], shares[new] = np.flatnonzero(model.lattices.free)[nearest], 1 / _AROUND
        starts, shares = _AROUND * np.arange(len(known) + 1), shares.repeat(_AROUND)
        return csr_array(
            (shares, events.ravel(), starts), (len(known), len(model.places)), np.float32
        )

    def _beyond(self, listed: Pairs) -> Floats:
        """The variance of what the model lacks: a reference beyond the distances and the depths
        that have picks, and the paths of a new source that has no position.
        """
        picks, square = self.model.survey.picks, np.zeros(len(listed.source))
        for asked, seen in zip(_distance_and_depth(listed), self._covered, strict=True):
            square += np.fmax(np.fmax(seen[0] - asked, asked - seen[1]), 0) ** 2
        slowness = picks.background.slowness if picks.background else 0.0
        lost = (listed.sources.known < 0) & np.isnan(listed.sources.xyz[:, 0])
        square *= (_EXTRAPOLATION * slowness * self.model.survey.ratios[self.wave]) ** 2
        return np.asarray(
            square + self.scale**2 * lost[listed.source] * np.isfinite(self._covered[0][0])
        )

    @cached_property
    def _covered(self) -> list[tuple[float, float]]:
        seen = _distance_and_depth(self.model.survey.picks.pairs)
        return [(np.fmin.reduce(values), np.fmax.reduce(values)) for values in seen]

    @cached_property
    def _usual_uncertainty(self) -> Floats:
        """The RMS at each station, leaning on that of all the picks, which comes last."""
        picks = self.model.survey.picks[self.model.survey.wave == self.wave]
        squares = np.zeros(len(picks)) if picks.uncertainty is None else picks.uncertainty**2
        squares, stations = np.minimum(squares, np.quantile(squares, 0.99)), len(picks.stations) + 1
        total = np.bincount(picks.station, squares, stations) + squares.mean()
        return np.asarray(np.sqrt(total / (np.bincount(picks.station, minlength=stations) + 1)))


def _error_weights(model: Model) -> list[Lanes]:
    amplitudes = model.column_amplitudes[:, None].astype(np.float32)
    return [np.pad(amplitudes * own, ((0, GROUPS), (0, 0))) for own in model.errors]


def _padded(of_events: NDArray[Any]) -> NDArray[Any]:
    """With zeros at the end, for a new source."""
    return np.concatenate([of_events, np.zeros_like(of_events[:1])])


def _distance_and_depth(pairs: Pairs) -> tuple[Floats, Floats]:
    return pairs.distances(), pairs.sources.xyz[pairs.source, 2]
