"""Splitting the picks into parts small enough for dense algebra."""

from collections.abc import Iterator

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.grouping import Sets
from ttfill._utils.types import Floats, Indices

# Of the picks that a block is given, this share at each of its stations comes first, since a
# station's delay ties its picks together at any distance. They are chosen among so many times more.
_AHEAD, _CANDIDATES = 0.01, 10
# The step of the whole numbers, as a share of the survey's width. The 0.97 keeps the stations of a
# regular array off the borders between cells, where rounding would decide their side.
_STEP = 2.0**-20 * 0.97


def split(
    points: Floats, weights: Floats | Indices, size: float, most: int | None = None
) -> list[Indices]:
    """Compact sets of points of about `size` in weight, by cutting across the widest axis.

    With `most`, only so many are made, which are spread evenly over all that there would be.
    """
    total = int(np.ceil(weights.sum() / size))
    parts, pending = [], [(np.arange(len(points)), total, _spread(total, most))]
    while pending:
        members, count, wanted = pending.pop()
        if not len(wanted):
            continue
        if count <= 1 or len(members) == 1:
            parts.append(members)
            continue
        own, half = points[members].T.copy(), count // 2
        members = members[np.argsort(own[np.argmax(np.ptp(own, axis=1))], kind="stable")]
        running = np.cumsum(weights[members])
        cut = min(np.searchsorted(running, running[-1] * half / count) + 1, len(members) - 1)
        pending.append((members[cut:], count - half, wanted[wanted >= half] - half))
        pending.append((members[:cut], half, wanted[wanted < half]))
    return parts


def _spread(count: int, most: int | None) -> Indices:
    return (np.linspace(0, count - 1, min(count, most or count)) + 0.49).astype(np.intp)


class Geometry:
    """Positions for grouping: whole numbers, so that units and origin cannot break a tie.

    A source without a position stands at the mean of its stations.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        stations, sources = observations.stations[:, :2], observations.sources.copy()
        self.by_source = Sets(observations.source, len(sources))
        self.counts = self.by_source.counts
        for axis, coordinate in enumerate((observations.x, observations.y)):
            mean = np.bincount(observations.source, coordinate, len(sources)) / np.maximum(
                self.counts, 1
            )
            sources[:, axis] = np.where(np.isnan(sources[:, axis]), mean, sources[:, axis])
        self.active = np.flatnonzero(self.counts)
        self._origin = np.append(stations.min(axis=0), 0)
        extent = np.ptp(np.vstack([stations, sources[self.active, :2]]), axis=0).max()
        self._unit = _STEP * (extent or 1.0)
        self.sources = self.lattice(sources)
        self.stations = self.lattice(observations.stations)

    def lattice(self, xyz: Floats) -> Floats:
        return np.asarray(np.nan_to_num(np.round((xyz - self._origin) / self._unit)))

    def blocks(self, size: int, source_weight: float, most: int) -> list[Indices]:
        """A few disjoint sets of picks. The larger `source_weight`, the fewer sources in each."""
        picks = self.observations
        points = np.hstack(
            [source_weight * self.sources[picks.source], self.stations[picks.station, :2]]
        )
        return [np.sort(block) for block in split(points, np.ones(len(picks)), size, most)]

    def source_blocks(self, size: int, most: int | None = None) -> list[Indices]:
        """Disjoint sets of picks that keep each source whole, unless it alone is too large."""
        blocks, active = [], self.active
        of_sources = split(self.sources[active], self.counts[active], size)
        for index in _spread(len(of_sources), most):
            picks = self.by_source.rows(active[of_sources[index]])
            if len(picks) < 2 * size:
                blocks.append(picks)
            else:
                points = self.stations[self.observations.station[picks], :2]
                blocks += [picks[part] for part in split(points, np.ones(len(picks)), size)]
        return [blocks[index] for index in _spread(len(blocks), most)]

    def chain(self, size: int, given: int) -> Iterator[tuple[Indices, Indices]]:
        """The blocks of Vecchia's approximation, each after the earlier picks that it is given.

        They run from the middle of the sources outwards.
        """
        from scipy.spatial.distance import cdist

        picks, blocks = self.observations, self.source_blocks(size)
        earlier, turns = np.empty(0, np.intp), int(_AHEAD * given)
        middle = np.median(self.sources[self.active], axis=0)
        offsets = [np.round(self.sources[picks.source[b]].mean(axis=0) - middle) for b in blocks]
        for index in np.argsort(np.linalg.norm(offsets, axis=1), kind="stable"):
            own = blocks[index]
            nearness = cdist(self.sources, self.sources[np.unique(picks.source[own])]).min(axis=1)
            nearness = nearness[picks.source[earlier]]
            near = np.arange(len(earlier))
            if len(earlier) > (most := _CANDIDATES * given):
                near = np.flatnonzero(nearness <= np.partition(nearness, most)[most])
            ranked = earlier[near[np.argsort(nearness[near], kind="stable")]]
            # Nearest first, but the first few at each of the block's own stations go ahead.
            station = picks.station[ranked]
            by_station = np.argsort(station, kind="stable")
            turn = np.empty(len(ranked), np.intp)
            turn[by_station] = np.arange(len(ranked)) - np.searchsorted(
                station[by_station], station[by_station]
            )
            ahead = np.isin(station, picks.station[own]) & (turn < turns)
            yield ranked[np.argsort(np.where(ahead, turn, turns), kind="stable")[:given]], own
            earlier = np.concatenate([earlier, own])
