"""From fields on a grid to their values at the picks."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ttfill._data.grid import ON_NODE, Grid
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import split_by
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError


class Sampling(LinearOperator):  # type: ignore[misc]
    """A: one row a pick, with bilinear weights on the corners of its cell, or a 1 on its node.

    Parameters
    ----------
    grid : Grid
    sources : int
        How many sources the cube has.
    source, x, y : array
        Each pick's source, counted from 0, and its position inside the grid.
    uncertainty : array, optional
        Divides the rows.

    Examples
    --------
    >>> line = ttfill.Grid((0, 1, 0, 0), spacing=1)
    >>> ttfill.operators.Sampling(line, 1, source=[0], x=[0.25], y=[0]) @ np.array([0.0, 8.0])
    array([2.])
    """

    def __init__(
        self,
        grid: Grid,
        sources: int,
        source: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        self.grid = grid
        self.source = checks.indices("source", source, checks.count("sources", sources))
        if not (picks := len(self.source)):
            raise InputError("there are no picks to sample at")
        places = checks.column("x", x, picks) + 1j * checks.column("y", y, picks)
        checks.require("x, y", places, grid.contains(places.real, places.imag), "inside the grid")
        self.weight = checks.weights(uncertainty, picks)
        places, self.station = np.unique(places, return_inverse=True)
        self.nodes, self.taps = bilinear(grid, places.real, places.imag)
        super().__init__(np.float64, (picks, sources * grid.size))

    @cached_property
    def matrix(self) -> sp.csr_array:
        """A as a sparse matrix."""
        start = np.arange(len(self.source) + 1) * self.taps.shape[1]
        entries = self.weight[:, None] * self.taps[self.station]
        return sp.csr_array((entries.ravel(), self._cells().ravel(), start), shape=self.shape)

    def zero_filled(self, values: Floats) -> Floats:
        """The cube that holds the picks at their nodes and zero elsewhere.

        Parameters
        ----------
        values : array
            One for each pick. Those at one node are averaged.

        Returns
        -------
        (source, y, x) array

        Examples
        --------
        >>> line = ttfill.Grid((0, 1, 0, 0), spacing=1)
        >>> sampling = ttfill.operators.Sampling(line, 1, source=[0, 0], x=[0, 0], y=[0, 0])
        >>> sampling.zero_filled(np.array([1.0, 3.0]))
        array([[[2., 0.]]])
        """
        cells, taps = self._cells().ravel(), self.taps[self.station]
        total = np.bincount(cells, (taps * values[:, None]).ravel(), self.shape[1])
        weight = np.maximum(np.bincount(cells, taps.ravel(), self.shape[1]), 1.0)
        return np.asarray(total / weight).reshape(-1, *self.grid.shape)

    def smallest_misfit(self, values: Floats) -> float:
        """The misfit that no field can undercut, because picks repeat or crowd into one cell.

        Parameters
        ----------
        values : array
            One for each pick.

        Returns
        -------
        float

        Examples
        --------
        >>> line = ttfill.Grid((0, 1, 0, 0), spacing=1)
        >>> sampling = ttfill.operators.Sampling(line, 1, source=[0, 0], x=[0, 0], y=[0, 0])
        >>> round(sampling.smallest_misfit(np.array([1.0, 3.0])), 3)
        1.414
        """
        square = 0.0
        for picks in split_by(self.source):
            rows = self.matrix[picks]
            dense, b = rows[:, np.unique(rows.indices)].toarray(), (self.weight * values)[picks]
            square += np.sum((b - dense @ np.linalg.lstsq(dense, b, rcond=1e-5)[0]) ** 2)
        return float(np.sqrt(square))

    def _cells(self) -> Indices:
        return self.source[:, None] * self.grid.size + self.nodes[self.station]

    def _matvec(self, w: Floats) -> Floats:
        return np.asarray(self.matrix @ w.ravel())

    def _rmatvec(self, values: Floats) -> Floats:
        return np.asarray(self.matrix.T @ values.ravel())


def bilinear(grid: Grid, x: Floats, y: Floats) -> tuple[Indices, Floats]:
    """Each position's nodes and weights: one column if all lie on nodes, otherwise four.

    A position outside the grid reads the nearest point of its edge.
    """
    ny, nx = grid.shape
    west, east, u = _between((x - grid.region[0]) / grid.spacing[0], nx)
    south, north, v = _between((y - grid.region[2]) / grid.spacing[1], ny)
    if not (u.any() or v.any()):
        return (south * nx + west)[:, None], np.ones((len(x), 1))
    nodes = [south * nx + west, south * nx + east, north * nx + west, north * nx + east]
    taps = [(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v]
    return np.stack(nodes, axis=1), np.stack(taps, axis=1)


def _between(position: Floats, size: int) -> tuple[Indices, Indices, Floats]:
    position = np.clip(position, 0, size - 1)
    nearest = np.round(position)
    position = np.where(np.abs(position - nearest) < ON_NODE, nearest, position)
    below = position.astype(np.intp)
    return below, np.minimum(below + 1, size - 1), position - below
