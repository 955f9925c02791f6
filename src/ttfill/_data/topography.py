"""Elevations where none were given."""

import numpy as np

from ttfill._data.picks import Picks
from ttfill._data.sites import positions
from ttfill._utils.grouping import factorise
from ttfill._utils.types import Floats

_NEIGHBOURS = 4  # stations from which an unknown elevation is interpolated
_IN_THE_AIR = 0.25  # if more of the sources lie above the stations, those are in a mine or a well


class Topography:
    """The ground, as far as the stations' elevations show it."""

    def __init__(self, picks: Picks) -> None:
        xyz = positions(picks.stations)
        xyz[:, 2] += np.nan_to_num(picks.stations.burial)
        self._levelled = xyz[np.isfinite(xyz).all(axis=1)]
        # Of several sensors at one place, the highest shows the ground.
        place, first = factorise(self._levelled[:, 0] + 1j * self._levelled[:, 1])
        highest = np.full(len(first), -np.inf)
        np.maximum.at(highest, place, self._levelled[:, 2])
        self._levelled[:, 2] = highest[place]

    def fill(self, xyz: Floats) -> Floats:
        """`xyz` with unknown elevations taken from the nearest stations, if any station has one."""
        levelled, unknown = self._levelled, np.isnan(xyz[:, 2]) & np.isfinite(xyz[:, 0])
        if not (len(levelled) and unknown.any()):
            return xyz
        from scipy.spatial import KDTree

        count = min(_NEIGHBOURS + 1, len(levelled))
        distance, near = KDTree(levelled[:, :2]).query(xyz[unknown, :2], [*range(1, count + 1)])
        # Weights fall to zero at the last neighbour, so ties between neighbours do not matter.
        reach = np.maximum(distance[:, -1:], np.finfo(float).tiny) * (1 + 1e-6)
        weights = (1 / np.maximum(distance / reach, 1e-12) - 1) ** 2
        filled = xyz.copy()
        filled[unknown, 2] = np.sum(weights * levelled[near, 2], axis=1) / weights.sum(axis=1)
        return filled


def ground_above(picks: Picks) -> Floats:
    """The least depth that each source may have. Stations without elevations are at zero."""
    sources = positions(picks.sources)
    depths, sources[:, 2] = sources[:, 2].copy(), np.nan
    ground = -np.nan_to_num(Topography(picks).fill(sources)[:, 2])
    if np.mean(depths < ground) > _IN_THE_AIR:
        return np.minimum(ground, np.nanmin(depths))
    return ground
