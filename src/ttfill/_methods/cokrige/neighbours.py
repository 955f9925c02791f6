"""Splitting the picks into parts small enough for dense algebra."""

from collections.abc import Iterator

import numpy as np

from ttfill._data.observations import Observations, Places
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import split_by
from ttfill._utils.types import Floats, Indices

_PER_STATION = 4
_AHEAD = 3


def split(points: Floats, weights: Floats | Indices, size: float) -> list[Indices]:
    """Compact sets of points of about `size` in weight, by cutting across the widest axis."""
    parts, pending = [], [(np.arange(len(points)), int(np.ceil(weights.sum() / size)))]
    while pending:
        members, count = pending.pop()
        if count <= 1 or len(members) == 1:
            parts.append(members)
            continue
        axis = np.argmax(np.ptp(points[members], axis=0))
        members = members[np.argsort(points[members, axis], kind="stable")]
        running = np.cumsum(weights[members])
        cut = np.searchsorted(running, running[-1] * (count // 2) / count) + 1
        cut = min(cut, len(members) - 1)
        pending += [(members[cut:], count - count // 2), (members[:cut], count // 2)]
    return parts


class Geometry:
    """Positions for grouping: whole numbers, so that units and origin cannot break a tie.

    A source without a position stands at the mean of its stations.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        stations, sources = observations.stations[:, :2], observations.sources.copy()
        self.counts = np.bincount(observations.source, minlength=len(sources))
        for axis, coordinate in enumerate((observations.x, observations.y)):
            mean = np.bincount(observations.source, coordinate, len(sources)) / np.maximum(
                self.counts, 1
            )
            sources[:, axis] = np.where(np.isnan(sources[:, axis]), mean, sources[:, axis])
        self.active = np.flatnonzero(self.counts)
        self._origin = np.append(stations.min(axis=0), 0)
        extent = np.ptp(np.vstack([stations, sources[self.active, :2]]), axis=0).max()
        self._unit = 2.0**-20 * 0.97 * (extent or 1.0)
        self.sources = self.lattice(sources)
        self.stations = self.lattice(observations.stations)[:, :2]

    def lattice(self, xyz: Floats) -> Floats:
        return np.asarray(np.nan_to_num(np.round((xyz - self._origin) / self._unit)))

    def blocks(self, size: int, source_weight: float) -> list[Indices]:
        """Disjoint sets of picks. The larger `source_weight`, the fewer sources in each."""
        picks = self.observations
        points = np.hstack(
            [source_weight * self.sources[picks.source], self.stations[picks.station]]
        )
        return [np.sort(block) for block in split(points, np.ones(len(picks)), size)]

    def source_blocks(self, size: int) -> list[Indices]:
        """Disjoint sets of picks that keep each source whole, unless it alone is too large."""
        blocks = []
        for sources in split(self.sources[self.active], self.counts[self.active], size):
            picks = self.picks_of(self.active[sources])
            points = self.stations[self.observations.station[picks]]
            whole = len(picks) < 2 * size
            blocks += (
                [picks] if whole else [picks[p] for p in split(points, np.ones(len(picks)), size)]
            )
        return blocks

    def chain(self, size: int, given: int) -> Iterator[tuple[Indices, Indices]]:
        """Source blocks in a scattered order, each after the earlier picks that bear most on it."""
        picks, blocks = self.observations, self.source_blocks(size)
        earlier = np.empty(0, np.intp)
        for index in np.random.default_rng(0).permutation(len(blocks)):
            own = blocks[index]
            offsets = self.sources[:, None] - self.sources[np.unique(picks.source[own])]
            nearness = np.sum(offsets**2, axis=2).min(axis=1)
            ranked = earlier[np.argsort(nearness[picks.source[earlier]], kind="stable")]
            # Nearest first, but the first few at each of the block's own stations go ahead.
            station = picks.station[ranked]
            by_station = np.argsort(station, kind="stable")
            turn = np.empty(len(ranked), np.intp)
            turn[by_station] = np.arange(len(ranked)) - np.searchsorted(
                station[by_station], station[by_station]
            )
            ahead = np.isin(station, picks.station[own]) & (turn < _AHEAD)
            yield ranked[np.argsort(np.where(ahead, turn, _AHEAD), kind="stable")[:given]], own
            earlier = np.concatenate([earlier, own])

    def picks_of(self, sources: Indices) -> Indices:
        counts = self.counts[sources]
        ends = np.cumsum(counts)
        return np.asarray(
            self._by_source[np.repeat(self._ends[sources] - ends, counts) + np.arange(ends[-1])]
        )

    @cached_property
    def _by_source(self) -> Indices:
        return np.argsort(self.observations.source, kind="stable")

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum(self.counts)


class Groups:
    """Overlapping sets of picks, each of which serves a *core* of neighbouring sources.

    A group holds its core's picks, then those of the nearest other sources up to `size` picks, and
    for every station the few picks whose sources are nearest, so that no station's delay is lost.
    It may also hold some `scattered` over the whole catalogue, whose rays cross the core's.
    """

    def __init__(self, geometry: Geometry, core: int, size: int, scattered: int = 0) -> None:
        from scipy.spatial import KDTree

        self.geometry, self.size, self.scattered = geometry, size, scattered
        active, whole = geometry.active, len(geometry.observations) <= size
        parts = split(geometry.sources[active], geometry.counts[active], size if whole else core)
        self.cores = [active[part] for part in parts]
        self._group_of = np.full(len(geometry.sources), -1)
        for group, sources in enumerate(self.cores):
            self._group_of[sources] = group
        self._tree: KDTree = KDTree(geometry.sources[active])

    def __len__(self) -> int:
        return len(self.cores)

    def group_of(self, sources: Places) -> Indices:
        """The group that serves each source: its own, or that of the nearest source with picks."""
        own = np.where(sources.known >= 0, self._group_of[sources.known], -1)
        nearest = self._tree.query(self.geometry.lattice(sources.xyz[own < 0]))[1]
        own[own < 0] = self._group_of[self.geometry.active[nearest]]
        return own

    def picks(self, group: int) -> Indices:
        geometry, core = self.geometry, self.cores[group]
        if len(geometry.observations) <= self.size:
            return np.arange(len(geometry.observations))
        # Every core source in turn takes its nearest, so lone sources get neighbours too.
        reach = min(
            len(geometry.active), int(np.ceil(3 * self.size / geometry.counts[core].mean())) + 1
        )
        ranked = geometry.active[
            self._tree.query(geometry.sources[core], [*range(1, reach + 1)])[1]
        ]
        order = np.concatenate([core, ranked.T.ravel()])
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        fitting = np.searchsorted(np.cumsum(geometry.counts[order]), self.size, side="right")
        near = np.union1d(geometry.picks_of(order[: max(fitting, len(core))]), self._extra[group])
        return np.union1d(near, self._scattered)

    @cached_property
    def _scattered(self) -> Indices:
        count = len(self.geometry.observations)
        return np.random.default_rng(0).choice(count, min(self.scattered, count), replace=False)

    @cached_property
    def _extra(self) -> Indices:
        from scipy.spatial import KDTree

        picks, sources = self.geometry.observations, self.geometry.sources
        centres = np.array([sources[core].mean(axis=0) for core in self.cores])
        stations = split_by(picks.station)
        wanted = np.clip(self.size // (3 * len(stations)), 1, _PER_STATION)
        distances, found = [], []
        for rows in stations:
            ranks = [*range(1, min(wanted, len(rows)) + 1)]
            distance, nearest = KDTree(sources[picks.source[rows]]).query(centres, ranks)
            distances.append(distance)
            found.append(rows[nearest])
        closest = np.argsort(np.hstack(distances), axis=1, kind="stable")[:, : self.size // 2]
        return np.take_along_axis(np.hstack(found), closest, axis=1)
