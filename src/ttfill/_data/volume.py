"""A lattice of trial hypocentres."""

from typing import NamedTuple

import numpy as np

from ttfill._data.picks import Picks, distances
from ttfill._data.sites import positions
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats
from ttfill.errors import InputError

_NODES = 40_000
_MARGIN = 0.1  # of the seismicity's width, on every side
_LEAST_MARGIN = 0.1  # of the typical distance to a station, so that a tight swarm gets room too


class Volume(NamedTuple):
    """Cubic cells. The axes are x, y and depth, in km."""

    corner: Floats
    cell: float
    shape: tuple[int, ...]

    @classmethod
    def around(cls, picks: Picks, region: Floats | None, cell: float | None) -> "Volume":
        """`region` is a row of low and high for each axis. The default holds every source."""
        region = _seismicity(picks) if region is None else region
        if cell is None:
            cell = float(f"{(np.prod(np.diff(region)) / _NODES) ** (1 / 3):.2g}")
        return cls.over(region, cell)

    @classmethod
    def over(cls, region: Floats, cell: float) -> "Volume":
        shape = np.ceil(np.diff(region)[:, 0] / cell - 1e-6) + 1
        require_memory(400.0 * shape.prod(), f"a volume of {shape.prod():,.0f} nodes", "raise cell")
        return cls(region[:, 0], cell, tuple(shape.astype(int).tolist()))

    @property
    def axes(self) -> list[Floats]:
        return [
            low + self.cell * np.arange(n) for low, n in zip(self.corner, self.shape, strict=True)
        ]

    def nodes(self) -> Floats:
        """A row for each, with depth running fastest and x slowest."""
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*self.axes, indexing="ij")])


def _seismicity(picks: Picks) -> Floats:
    sources = positions(picks.sources)[np.unique(picks.source_index)]
    region = np.column_stack([np.fmin.reduce(sources), np.fmax.reduce(sources)])
    if np.isnan(region[:2]).any():
        raise InputError("corrections over a volume need the sources' positions")
    if np.isnan(region[2]).any():
        raise InputError("the sources have no depths, so the volume must be given")
    least = _LEAST_MARGIN * (np.nanmedian(distances(picks)) or 1.0)
    margins = np.maximum(_MARGIN * np.diff(region), least)
    return np.asarray(region + margins * [-1, 1])
