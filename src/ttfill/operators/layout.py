"""The two ways to unfold a (source, y, x) cube into a matrix."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ttfill._utils import checks
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError

MATRICISATIONS = ("tessellated", "receivers-by-sources")
_PADDING = 8  # the kernels work on whole vectors


def energy_order(source: ArrayLike, values: ArrayLike, sources: int) -> Indices:
    """Sources by their largest absolute value, descending. Those without picks come last.

    Parameters
    ----------
    source, values : array
        Each pick's source, counted from 0, and its value.
    sources : int
        How many sources there are.

    Returns
    -------
    array of int

    Examples
    --------
    >>> ttfill.operators.energy_order([0, 2], [0.1, -0.5], sources=3)
    array([2, 0, 1])
    """
    energy = np.full(checks.count("sources", sources), -1.0)
    index = checks.indices("source", source, sources)
    np.maximum.at(energy, index, np.abs(checks.column("values", values, len(index))))
    return np.argsort(-energy, kind="stable")


class Layout:
    """Where each source's grid lies in the matrix whose rank is penalised.

    Parameters
    ----------
    order : array
        The sources, in the order in which they are placed.
    grid_shape : (ny, nx)
    matricisation : {"tessellated", "receivers-by-sources"}
        Tessellated grids fill a near-square of tiles column by column; within a tile, rows are x
        and columns y, and spare tiles hold no picks. Otherwise each source is one column.

    Attributes
    ----------
    shape : (rows, columns) of the matrix
    tiles : (tiles down, tiles across)

    Examples
    --------
    >>> ttfill.operators.Layout(range(4), (3, 5)).shape
    (10, 6)
    """

    def __init__(
        self, order: ArrayLike, grid_shape: tuple[int, int], matricisation: str = "tessellated"
    ) -> None:
        count = np.size(order)
        self.order = checks.indices("order", order, count)
        if not count or not np.bincount(self.order, minlength=count).all():
            raise InputError("order must list every source once")
        ny, nx = self.grid_shape = tuple(checks.count("grid_shape", n) for n in grid_shape)
        self.matricisation = checks.choice("matricisation", matricisation, MATRICISATIONS)
        if matricisation == "tessellated":
            down = math.isqrt(count - 1) + 1
            self.tiles, self._tile_shape = (down, -(-count // down)), (nx, ny)
        else:
            self.tiles, self._tile_shape = (1, count), (nx * ny, 1)
        self.shape = self.tiles[0] * self._tile_shape[0], self.tiles[1] * self._tile_shape[1]
        self.column_step = -(-self.shape[0] // _PADDING) * _PADDING
        self.tile_step = self.column_step if matricisation == "tessellated" else nx

    def to_matrix(self, cube: ArrayLike) -> Floats:
        """The matrix of a (source, y, x) cube.

        Parameters
        ----------
        cube : (source, y, x) array

        Returns
        -------
        array

        Examples
        --------
        >>> ttfill.operators.Layout(range(4), (3, 5)).to_matrix(np.ones((4, 3, 5))).shape
        (10, 6)
        """
        return self.view(self.pack(cube))

    def to_cube(self, matrix: ArrayLike) -> Floats:
        """The (source, y, x) cube of a matrix.

        Parameters
        ----------
        matrix : array

        Returns
        -------
        (source, y, x) array

        Examples
        --------
        >>> ttfill.operators.Layout(range(4), (3, 5)).to_cube(np.ones((10, 6))).shape
        (4, 3, 5)
        """
        return self.unpack(self.store(checks.shaped("matrix", matrix, self.shape)))

    def as_operator(self) -> LinearOperator:
        """`to_matrix` on raveled arrays. Its adjoint is `to_cube`.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator

        Examples
        --------
        >>> ttfill.operators.Layout(range(4), (3, 5)).as_operator().shape
        (60, 60)
        """
        cube = (len(self.order), *self.grid_shape)
        return LinearOperator(
            (math.prod(self.shape), math.prod(cube)),
            matvec=lambda w: self.to_matrix(w.reshape(cube)).ravel(),
            rmatvec=lambda w: self.to_cube(w.reshape(self.shape)).ravel(),
            dtype=np.float64,
        )

    # The kernels hold the matrix as *storage*: flat, column-major, each column padded with zeros.

    def origins(self) -> Indices:
        """Where in the storage each source's tile begins, followed by the spare tiles."""
        slots = np.arange(math.prod(self.tiles))
        slots[: len(self.order)] = np.argsort(self.order)
        across, down = np.divmod(slots, self.tiles[0])
        return np.asarray(
            across * self._tile_shape[1] * self.column_step + down * self._tile_shape[0]
        )

    def view(self, storage: Floats) -> Floats:
        """The matrix inside its storage."""
        return storage.reshape(-1, self.column_step)[:, : self.shape[0]].T

    def store(self, matrix: Floats) -> Floats:
        """New storage that holds `matrix`."""
        storage = np.zeros(self.shape[1] * self.column_step)
        self.view(storage)[...] = matrix
        return storage

    def pack(self, cube: ArrayLike) -> Floats:
        """New storage that holds a cube."""
        clean = checks.shaped("cube", cube, (len(self.order), *self.grid_shape))
        storage = np.zeros(self.shape[1] * self.column_step)
        self._by_tile(storage)[self._slots()] = clean.reshape(-1, *self._tile_shape[::-1])
        return storage

    def unpack(self, storage: Floats) -> Floats:
        """The cube inside its storage."""
        return self._by_tile(storage)[self._slots()].reshape(-1, *self.grid_shape)

    def _slots(self) -> tuple[Indices, Indices]:
        return np.divmod(np.argsort(self.order), self.tiles[0])

    def _by_tile(self, storage: Floats) -> Floats:
        (down, across), (rows, columns) = self.tiles, self._tile_shape
        return self.view(storage).T.reshape(across, columns, down, rows).swapaxes(1, 2)
