"""Overlapping groups of picks, of a bounded size whatever the shape of the survey."""

import numpy as np

from ttfill._data.observations import Pairs
from ttfill._methods.covariance.neighbours import Geometry, split
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import Sets, renumbered, split_by
from ttfill._utils.types import Flags, Floats, Indices, State

_PER_STATION = 4  # picks, which tell a station's delay to half of one pick's noise
_PATCH = 24  # picks at most, about as many as an ordinary source has
_MOST_SEEDS = 150  # patches of a core that look for neighbours; more would find the same ones
_STRAY = 3.0  # a patch this many times as far from a query as another source's no longer serves it


class Groups:
    """Overlapping sets of picks, each of which serves a *core* of neighbouring patches.

    A *patch* is all the picks of a source or, if it has too many, those in one small area. A group
    holds its core's picks, then those of the nearest other patches up to `size` picks, and for
    every station the few picks whose sources are nearest, so that no delay is lost.
    """

    def __init__(
        self, geometry: Geometry, core: int, size: int, saved: State | None = None
    ) -> None:
        """A `saved` partition is kept, since the weights of a fit belong to it."""
        from scipy.spatial import KDTree

        picks = geometry.observations
        self.geometry, self.size = geometry, size
        large = (geometry.counts > size // 4) & (len(picks) > size)
        self._divided: Flags = saved["divided"] if saved else large  # for each source
        patch = saved["patch"] if saved else _patches(geometry, large[picks.source])
        self._patch: Indices = patch
        self._patches = Sets(patch, patch.max() + 1)
        counts = self._patches.counts
        self._source = np.zeros(len(counts), np.intp)
        self._source[patch] = picks.source
        sums = [np.bincount(patch, axis[picks.station]) for axis in geometry.stations.T]
        areas: Floats = np.round(np.column_stack(sums) / counts[:, None])
        areas[~self._divided[self._source]] = np.round(geometry.stations.mean(axis=0))
        self._places = self._place(geometry.sources[self._source], areas)
        self._tree: KDTree = KDTree(self._places)
        core = size if len(picks) <= size else core
        self._cores = split_by(saved["group"]) if saved else split(self._places, counts, core)
        self._group = np.zeros(len(counts), np.intp)
        for group, patches in enumerate(self._cores):
            self._group[patches] = group

    def __len__(self) -> int:
        return len(self._cores)

    def state(self) -> State:
        return {
            "size": self.size,
            "divided": self._divided,
            "patch": self._patch,
            "group": self._group,
        }

    def group_of(self, queries: Pairs) -> Indices:
        """The group that serves each query: that of its source's patch, or else of the nearest."""
        known, geometry = queries.sources.known, self.geometry
        observed = (known >= 0) & (geometry.counts[known] > 0)
        patch = np.where(observed, np.searchsorted(self._source, known), -1)
        sources = geometry.lattice(queries.sources.xyz)
        if not self._divided.any():
            patch[~observed] = self._tree.query(self._place(sources[~observed], None))[1]
            return self._group[patch][queries.source]

        sources[observed] = geometry.sources[known[observed]]
        by_area = np.flatnonzero((self._divided[known] | ~observed)[queries.source])
        patch = patch[queries.source]
        patch[by_area] = self._nearest_patch(queries.take(by_area), sources)
        return self._group[patch]

    def picks(self, group: int) -> Indices:
        core, counts = self._cores[group], self._patches.counts
        if len(self.geometry.observations) <= self.size:
            return np.arange(len(self.geometry.observations))
        # Every patch of the core in turn takes its nearest, so lone ones get neighbours too.
        reach = min(len(counts), int(np.ceil(3 * self.size / counts[core].mean())) + 1)
        seeds = self._places[core[:: len(core) // _MOST_SEEDS + 1]]
        order = np.concatenate([core, self._tree.query(seeds, [*range(1, reach + 1)])[1].T.ravel()])
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        fitting = np.searchsorted(np.cumsum(counts[order]), self.size, side="right")
        near = self._patches.rows(order[: max(fitting, len(core))])
        return np.union1d(near, self._at_stations.get(group, near))

    def _place(self, sources: Floats, areas: Floats | None) -> Floats:
        if areas is None or not self._divided.any():
            return sources
        return np.hstack([sources, areas])

    def _nearest_patch(self, queries: Pairs, sources: Floats) -> Indices:
        """That of the source's nearest pick, unless this is far and another source has one near."""
        from scipy.spatial import KDTree

        geometry, known = self.geometry, queries.sources.known[queries.source]
        stations = _numbered(geometry.stations, np.arange(len(geometry.stations)))
        receivers = _numbered(geometry.lattice(queries.receivers.xyz), queries.receivers.known)
        receivers = receivers[queries.receiver]
        patch, gap = np.zeros(len(known), np.intp), np.full(len(known), np.inf)
        for rows in split_by(known):
            if known[rows[0]] >= 0 and (own := geometry.by_source.rows(known[rows[:1]])).size:
                tree = KDTree(stations[geometry.observations.station[own]])
                gap[rows], nearest = tree.query(receivers[rows])
                patch[rows] = self._patch[own[nearest]]
        far = np.flatnonzero(gap > self._widths[self._group[patch]] / 2)
        other_gap, other = self._tree.query(
            self._place(sources[queries.source[far]], receivers[far, :3])
        )
        patch[far] = np.where(gap[far] > _STRAY * other_gap, other, patch[far])
        return patch

    @cached_property
    def _widths(self) -> Floats:
        return np.array([np.ptp(self._places[core], axis=0).max() for core in self._cores])

    @cached_property
    def _at_stations(self) -> dict[int, Indices]:
        """For each group that serves a whole source, and so every station."""
        from scipy.spatial import KDTree

        picks, sources = self.geometry.observations, self.geometry.sources
        groups = np.unique(self._group[~self._divided[self._source]]).tolist()
        if not groups:
            return {}
        centres = np.array([sources[self._source[self._cores[g]]].mean(axis=0) for g in groups])
        stations = split_by(picks.station)
        if len(stations) > 2 * self.size:  # the busiest will do, and keep the cost linear
            stations = sorted(stations, key=len)[-2 * self.size :]
        wanted = np.clip(self.size // (3 * len(stations)), 1, _PER_STATION)
        distances, found = [], []
        for rows in stations:
            ranks = [*range(1, min(wanted, len(rows)) + 1)]
            distance, nearest = KDTree(sources[picks.source[rows]]).query(centres, ranks)
            distances.append(distance)
            found.append(rows[nearest])
        closest = np.argsort(np.hstack(distances), axis=1, kind="stable")[:, : self.size // 2]
        return dict(zip(groups, np.take_along_axis(np.hstack(found), closest, axis=1), strict=True))


def _numbered(places: Floats, numbers: Indices) -> Floats:
    """With a fourth axis, far shorter than the lattice's step, that parts stations at one place."""
    return np.column_stack([places, 1e-8 * numbers])


def _patches(geometry: Geometry, divisible: Flags) -> Indices:
    """Each pick's patch, in the order of the sources. A crowded area is halved until it is not."""
    picks = geometry.observations
    cells = (geometry.stations - geometry.stations.min(axis=0)).astype(np.intp)
    # The stations' own numbers come last, to part those that stand at one place.
    halves = [*_bits(cells), *_bits(np.arange(len(cells))[:, None])]
    patch = renumbered(picks.source)[1]
    for upper in halves:
        if not (crowded := divisible & (np.bincount(patch) > _PATCH)[patch]).any():
            break
        patch = renumbered(2 * patch + (crowded & upper[picks.station]))[1]
    return patch


def _bits(table: Indices) -> list[Flags]:
    """Those of each column in turn, from the highest down."""
    bits = reversed(range(int(table.max()).bit_length()))
    return [(column >> bit & 1).astype(bool) for bit in bits for column in table.T]
