"""Which group of picks serves a pair in the earlier cokriging."""

import numpy as np

from ttfill._data.observations import Observations, Pairs
from ttfill._utils.grouping import renumbered, split_by
from ttfill._utils.types import Flags, Floats, Indices, State


class Groups:
    """A *patch* is the picks of a source or, if that was `divided`, those in one small area.

    A group serves a *core* of neighbouring patches. Positions are whole numbers, as they were, so
    that ties break as they did.
    """

    def __init__(self, picks: Observations, size: int, core: int, saved: State | None) -> None:
        """The weights of a fit belong to their `saved` groups. The error bars make their own."""
        self._picks, self._size, xyz = picks, size, picks.sources.copy()
        self._counts = np.bincount(picks.source, minlength=len(xyz))
        for axis, coordinate in enumerate((picks.x, picks.y)):
            mean = np.bincount(picks.source, coordinate, len(xyz)) / np.maximum(self._counts, 1)
            xyz[:, axis] = np.where(np.isnan(xyz[:, axis]), mean, xyz[:, axis])
        extent = np.ptp(np.vstack([picks.stations, xyz[self._counts > 0]])[:, :2], axis=0).max()
        self._unit = 2.0**-20 * 0.97 * (extent or 1.0)
        self._sources, self._stations = self._rounded(xyz), self._rounded(picks.stations)
        large = (self._counts > size // 4) & (len(picks) > size)
        self._divided: Flags = saved["divided"] if saved else large
        self._patch: Indices = saved["patch"] if saved else self._patches(large[picks.source])
        self._sizes = np.bincount(self._patch)
        self._source = picks.source[np.unique(self._patch, return_index=True)[1]]
        self._places = self._sources[self._source]
        if self._divided.any():
            sums = [np.bincount(self._patch, axis[picks.station]) for axis in self._stations.T]
            areas = np.column_stack(sums) / self._sizes[:, None]
            areas[~self._divided[self._source]] = self._stations.mean(axis=0)
            self._places = np.hstack([self._places, np.round(areas)])
        every, count = np.arange(len(self._sizes)), -(-len(picks) // core)
        self._cores = split_by(saved["group"]) if saved else self._split(every, count)
        self._group = np.zeros_like(every)
        for group, patches in enumerate(self._cores):
            self._group[patches] = group

    def group_of(self, pairs: Pairs) -> Indices:
        """That of the source's nearest pick, unless this is far and another source has one near."""
        known, sources = pairs.known()[0], self._rounded(pairs.ends()[0])
        observed = (known >= 0) & (self._counts[known] > 0)
        sources[observed] = self._sources[known[observed]]
        patch = np.where(observed, np.searchsorted(self._source, known), 0)
        gap, by_area = np.where(observed, 0, np.inf), observed & self._divided[known]
        # A fourth axis, far shorter than a step, parts the stations that stand at one place.
        stations = np.column_stack([self._stations, 1e-8 * np.arange(len(self._stations))])
        receivers = np.column_stack([self._rounded(pairs.ends()[1]), 1e-8 * pairs.known()[1]])
        for source in np.unique(known[by_area]):
            rows, own = known == source, self._picks.source == source
            gap[rows], nearest = _nearest(stations[self._picks.station[own]], receivers[rows])
            patch[rows] = self._patch[own][nearest[:, 0]]
        widths = np.array([np.ptp(self._places[core], axis=0).max() for core in self._cores])
        far = gap > widths[self._group[patch]] / 2
        places = np.hstack([sources, receivers])[far, : self._places.shape[1]]
        other_gap, other = _nearest(self._places, places)
        patch[far] = np.where(gap[far] > 3 * other_gap, other[:, 0], patch[far])
        return self._group[patch]

    def rows(self, group: int) -> Indices:
        """The core's picks, those of the nearest patches, and the nearest few at each station."""
        core, size, picks = self._cores[group], self._size, self._picks
        reach = int(np.ceil(3 * size / self._sizes[core].mean())) + 1
        ranked = _nearest(self._places, self._places[core[:: len(core) // 150 + 1]], reach)[1]
        order = np.append(core, ranked.T)
        order = order[np.sort(np.unique(order, return_index=True)[1])]
        fitting = np.searchsorted(np.cumsum(self._sizes[order]), size, side="right")
        near = np.flatnonzero(np.isin(self._patch, order[: max(fitting, len(core))]))
        if self._divided[self._source[core]].all():
            return near
        centre = self._sources[self._source[core]].mean(axis=0)
        gap = np.linalg.norm(self._sources - centre, axis=1)[picks.source]
        busiest = sorted(split_by(picks.station), key=len)[-2 * size :]
        wanted = np.clip(size // (3 * len(busiest)), 1, 4)
        few = np.concatenate([rows[np.argsort(gap[rows])[:wanted]] for rows in busiest])
        return np.union1d(near, few[np.argsort(gap[few], kind="stable")[: size // 2]])

    def _rounded(self, xyz: Floats) -> Floats:
        origin = np.append(self._picks.stations[:, :2].min(axis=0), 0)
        return np.asarray(np.nan_to_num(np.round((xyz - origin) / self._unit)))

    def _patches(self, divisible: Flags) -> Indices:
        """A crowded area is halved until it is not."""
        cells = (self._stations - self._stations.min(axis=0)).astype(np.intp)[self._picks.station]
        patch = renumbered(self._picks.source)[1]
        for columns in (cells.T, self._picks.station[None]):
            for bit in reversed(range(int(columns.max()).bit_length())):
                for column in columns:
                    crowded = divisible & (np.bincount(patch) > 24)[patch]
                    patch = renumbered(2 * patch + crowded * (column >> bit & 1))[1]
        return patch

    def _split(self, patches: Indices, count: int) -> list[Indices]:
        """So many compact cores with equal numbers of picks, by cutting across the widest axis."""
        if count <= 1 or len(patches) == 1:
            return [patches]
        places, half = self._places[patches], count // 2
        patches = patches[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
        running = np.cumsum(self._sizes[patches])
        cut = min(np.searchsorted(running, running[-1] * half / count) + 1, len(patches) - 1)
        return self._split(patches[:cut], half) + self._split(patches[cut:], count - half)


def _nearest(points: Floats, places: Floats, count: int = 1) -> tuple[Floats, Indices]:
    """The distance from each place to the nearest point, and the nearest points in order."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(points).query(places, [*range(1, min(count, len(points)) + 1)])
    return gaps[:, 0], nearest
