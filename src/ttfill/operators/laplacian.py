"""The roughness of each source's field."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ttfill._data.grid import Grid
from ttfill._utils import checks
from ttfill._utils.types import Floats


class Laplacian(LinearOperator):  # type: ignore[misc]
    """L = (Dxx + Dyy)/√nodes on each source's grid, and never across sources.

    Each second difference is divided by its squared spacing and omitted at the two ends of its
    own axis, so L vanishes on 1, x, y and xy.

    Parameters
    ----------
    grid : Grid
    sources : int
        How many sources the cube has.

    Examples
    --------
    >>> x, y = grid.nodes()
    >>> np.allclose(ttfill.operators.Laplacian(grid) @ (x * y), 0)
    True
    """

    def __init__(self, grid: Grid, sources: int = 1) -> None:
        self.grid = grid
        self.weights = tuple(1 / (step**2 * grid.size**0.5) for step in grid.spacing)
        super().__init__(np.float64, (checks.count("sources", sources) * grid.size,) * 2)

    def tile(self) -> sp.csr_array:
        """L for one source, as a sparse matrix.

        Returns
        -------
        scipy.sparse.csr_array

        Examples
        --------
        >>> ttfill.operators.Laplacian(grid, sources=8).tile().shape
        (400, 400)
        """
        (ny, nx), (along, across) = self.grid.shape, self._differences()
        x, y = (
            sp.diags([d[0, 1:], d[1], d[2, :-1]], [-1, 0, 1], (d.shape[1],) * 2)
            for d in (along, across)
        )
        return sp.csr_array(sp.kron(sp.identity(ny), x) + sp.kron(y, sp.identity(nx)))

    def band(self) -> Floats:
        """LᵀL for one source, as rows of the lower band that end on the diagonal."""
        return _gram_band(*self._differences())

    def mirror_bands(self) -> Floats:
        """`band` for the parts of a field that are even or odd in x, and even or odd in y."""
        along, across = map(_fold, self._differences())
        return np.array([_gram_band(x, y) for y in across for x in along])

    def _differences(self) -> list[Floats]:
        """For x and for y: each node's weights on the node before, itself and the node after."""
        return [
            np.outer([weight, -2 * weight, weight], np.arange(size) % max(size - 1, 1) > 0)
            for weight, size in zip(self.weights, self.grid.shape[::-1], strict=True)
        ]

    def _matvec(self, w: Floats) -> Floats:
        cube = w.reshape(-1, *self.grid.shape)
        out = np.zeros(cube.shape)
        out[:, :, 1:-1] = self.weights[0] * (
            cube[:, :, :-2] - 2 * cube[:, :, 1:-1] + cube[:, :, 2:]
        )
        out[:, 1:-1] += self.weights[1] * (cube[:, :-2] - 2 * cube[:, 1:-1] + cube[:, 2:])
        return out.ravel()

    def _rmatvec(self, w: Floats) -> Floats:
        cube = w.reshape(-1, *self.grid.shape)
        out = np.zeros(cube.shape)
        for part, factor in ((slice(None, -2), 1), (slice(1, -1), -2), (slice(2, None), 1)):
            out[:, :, part] += factor * self.weights[0] * cube[:, :, 1:-1]
            out[:, part] += factor * self.weights[1] * cube[:, 1:-1]
        return out.ravel()


def _fold(difference: Floats) -> tuple[Floats, Floats]:
    """A second difference on the even and on the odd part of a line, each half as long."""
    size = difference.shape[1]
    even, odd = (difference[:, : (size + 1) // 2].copy() for _ in range(2))
    if size % 2 == 0:  # the node after the last is that node's image
        even[1, -1] += even[2, -1]
        odd[1, -1] -= odd[2, -1]
    elif size > 1:  # the last node is its own image, and is zero in the odd part
        even[0, -1] *= 2**0.5
        even[2, -2] *= 2**0.5
        odd[:, -1] = odd[2, -2] = 0
    even[2, -1] = odd[2, -1] = 0
    return even, odd


def _gram_band(along: Floats, across: Floats) -> Floats:
    """The lower band of LᵀL, where L is the sum of a difference in x and one in y."""
    nx, ny = along.shape[1], across.shape[1]
    stencil: dict[int, Floats] = {}  # each node's weight on the node that far along
    for step, weights in ((1, np.tile(along, ny)), (nx, np.repeat(across, nx, axis=1))):
        for offset, weight in zip((-step, 0, step), weights, strict=True):
            stencil[offset] = stencil.get(offset, 0) + weight
    reach = min(2 * nx, nx * ny - 1)
    band = np.zeros((nx * ny, reach + 1))
    for down, first in stencil.items():
        for back, second in stencil.items():
            if back <= down and (node := np.flatnonzero(first * second)).size:
                band[node + down, reach - down + back] += first[node] * second[node]
    return band
