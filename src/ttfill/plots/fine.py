"""One source's map on a grid that is fine enough to draw, and how far it can be trusted."""

from typing import NamedTuple

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.sites import positions
from ttfill._results.result import Result, fine_map, knows_new_sources
from ttfill._utils.statistics import robust_spread
from ttfill._utils.types import Floats
from ttfill.plots import canvas

_NODES = 16_000
_LEAST_TRUST = 0.1
_REACH = 2.5  # in the usual gaps between stations


class FineMap(NamedTuple):
    grid: Grid
    residual: Floats
    std: Floats | None
    trust: Floats  # from about 0 to 1


def drawn_finely(result: Result, source: int) -> FineMap:
    """A formulation's map ends with its grid's cells. That of cokriging fills the view."""
    view = np.array(canvas.view_of_grid(result.grid))
    if not knows_new_sources(result):
        cells = canvas.cell_edges(result.grid)
        view[::2], view[1::2] = np.maximum(view, cells)[::2], np.minimum(view, cells)[1::2]
    sides = view[1::2] - view[::2]
    grid = Grid(view, sides / np.ceil(sides / np.sqrt(sides.prod() / _NODES)))
    residual, std = fine_map(result, source, grid)
    if knows_new_sources(result):
        return FineMap(grid, residual, std, _trust(_against_spread(result, std)))
    # A bootstrap's error bars stay small far from the stations, where the maps are at their worst.
    return FineMap(grid, residual, std, near_stations(result.picks, source, grid))


def _trust(doubt: Floats) -> Floats:
    return np.asarray(np.clip(1 - doubt**2, _LEAST_TRUST, 1))


def _against_spread(result: Result, std: Floats | None) -> Floats:
    """0 where the error bar is at its least, and 1 where it hides residuals of the usual size."""
    assert std is not None
    least, spread = np.quantile(std, 0.01), robust_spread(np.asarray(result.picks.residual))
    return np.asarray((std - least) / (max(spread - least, least / 2) or 1.0))


def near_stations(picks: Picks, source: int, grid: Grid) -> Floats:
    """A trust that falls with the distance from a source's stations, or from any if it has none."""
    from scipy.spatial import KDTree

    own = picks.station_index[picks.source_index == source]
    stations = positions(picks.stations)[np.unique(own if own.size else picks.station_index)]
    tree = KDTree(np.unique(stations[:, :2], axis=0))
    gap = np.median(tree.query(tree.data, [2])[0]) if tree.n > 1 else 0.0
    reach = max(_REACH * gap, 1.5 * max(grid.spacing))
    distance = tree.query(np.column_stack(grid.nodes()))[0]
    return _trust(np.reshape(distance, grid.shape) / reach)
