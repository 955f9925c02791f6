"""The regular grid of receiver positions on which fields are given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.errors import InputError

# Positions this close to a node, as a fraction of the spacing, are on it.
ON_NODE = 1e-9
_MOST_DEFAULT_CELLS = 1600
_FEWEST_TO_CHOOSE_FROM = 8  # stations
_WORTH_LEAVING_OUT = 0.85  # of the region's width plus its height
_BYTES_PER_NODE = 200


@dataclass(frozen=True, init=False)
class Grid:
    """Nodes from west to east and from south to north, both ends included.

    Parameters
    ----------
    region : (west, east, south, north)
        In the units of the picks' x and y. Where a side is not a whole number of spacings, east or
        north moves outward to the next node, so that the grid covers all of the region.
    spacing : float or (dx, dy)

    Examples
    --------
    >>> ttfill.Grid((0, 95, 0, 45), spacing=5).shape
    (10, 20)
    """

    region: tuple[float, float, float, float]
    spacing: tuple[float, float]
    shape: tuple[int, int]
    """The number of nodes from south to north, and from west to east."""

    def __init__(self, region: ArrayLike, spacing: ArrayLike) -> None:
        edges, steps = _region(region), _spacing(spacing)
        with np.errstate(over="ignore"):
            nodes = np.ceil((edges[1::2] - edges[::2]) / steps - 1e-6) + 1
            require_memory(
                _BYTES_PER_NODE * nodes.prod(),
                f"a grid of {nodes[0]:,.0f} × {nodes[1]:,.0f} nodes",
                "raise spacing or shrink region (are they in the same unit?)",
            )
        edges[1::2] = edges[::2] + (nodes - 1) * steps
        object.__setattr__(self, "region", tuple(edges.tolist()))
        object.__setattr__(self, "spacing", tuple(steps.tolist()))
        object.__setattr__(self, "shape", (int(nodes[1]), int(nodes[0])))

    @classmethod
    def around(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        region: ArrayLike | None = None,
        spacing: ArrayLike | None = None,
    ) -> "Grid":
        """The default grid for stations at `x`, `y`, or one with your own `region` or `spacing`.

        It spans the stations, but for a few that lie far from the others. Its cells are half the
        mean distance between the stations, and there are at most about 1,600 of them. Nothing is
        rounded, since that would depend on units and origin.

        Parameters
        ----------
        x, y : array
            The stations' positions. One that is given many times, as for each pick, counts more.
        region, spacing : optional
            As in `Grid`.

        Returns
        -------
        Grid

        Examples
        --------
        >>> ttfill.Grid.around([0, 30, 10], [0, 5, 20], spacing=10).region
        (0.0, 30.0, 0.0, 20.0)
        """
        places = checks.floats("x", x) + 1j * checks.floats("y", y)
        sites, counts = np.unique(places, return_counts=True)
        if not sites.size:
            raise InputError("x and y hold no stations")
        if region is None:
            sites = sites[~_distant(sites, counts)]
            region = sites.real.min(), sites.real.max(), sites.imag.min(), sites.imag.max()
        edges = _region(region)
        if spacing is None:
            sides = edges[1::2] - edges[::2]
            cells = np.clip(4 * sites.size, 100, _MOST_DEFAULT_CELLS)
            step = max(np.sqrt(sides.prod() / cells), 4 * sides.max() / cells) or 1.0
            spacing = sides.max() / np.ceil(sides.max() / step - 1e-6) if sides.any() else step
        return cls(edges, spacing)

    @property
    def x(self) -> Floats:
        """Node positions from west to east."""
        return np.linspace(*self.region[:2], self.shape[1])

    @property
    def y(self) -> Floats:
        """Node positions from south to north."""
        return np.linspace(*self.region[2:], self.shape[0])

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.shape[0] * self.shape[1]

    def nodes(self) -> tuple[Floats, Floats]:
        """The x and y of every node, with x running fastest.

        Returns
        -------
        x, y : array

        Examples
        --------
        >>> ttfill.Grid((0, 1, 0, 1), 1).nodes()
        (array([0., 1., 0., 1.]), array([0., 0., 1., 1.]))
        """
        x, y = np.meshgrid(self.x, self.y)
        return x.ravel(), y.ravel()

    def contains(self, x: Floats, y: Floats) -> Flags:
        """Which positions lie inside the region or on its edge.

        Parameters
        ----------
        x, y : array

        Returns
        -------
        array of bool

        Examples
        --------
        >>> grid.contains(np.array([50, 100]), np.array([50, 50]))
        array([ True, False])
        """
        west, east, south, north = self.region
        dx, dy = (1e-6 * step for step in self.spacing)
        return (x >= west - dx) & (x <= east + dx) & (y >= south - dy) & (y <= north + dy)


def _distant(sites: NDArray[np.complex128], counts: Indices) -> Flags:
    """Those over twice as far out as four fifths of the picks. They are never most of the sites."""
    if len(sites) < _FEWEST_TO_CHOOSE_FROM:
        return np.zeros(len(sites), bool)
    every = np.repeat(sites, counts)
    radius = np.abs(sites - np.median(every.real) - 1j * np.median(every.imag))
    usual = np.quantile(np.repeat(radius, counts), 0.8, method="lower")
    distant = radius > 1.001 * max(2 * usual, np.median(radius))
    kept, whole = (np.ptp(part.real) + np.ptp(part.imag) for part in (sites[~distant], sites))
    return np.asarray(distant & (0 < kept < _WORTH_LEAVING_OUT * whole))


def _region(region: ArrayLike) -> Floats:
    edges = checks.floats("region", region)
    if edges.shape != (4,):
        raise InputError("region must be four numbers: west, east, south, north")
    checks.require("region", edges, np.isfinite(edges), "finite")
    if edges[0] > edges[1] or edges[2] > edges[3]:
        given = "/".join(f"{edge:g}" for edge in edges)
        raise InputError(f"region must have west ≤ east and south ≤ north, not {given}")
    return edges


def _spacing(spacing: ArrayLike) -> Floats:
    steps = checks.floats("spacing", spacing)
    if steps.shape not in ((), (1,), (2,)):
        raise InputError("spacing must be one number or two: dx, dy")
    return np.array([checks.number("spacing", step) for step in np.broadcast_to(steps, 2)])
