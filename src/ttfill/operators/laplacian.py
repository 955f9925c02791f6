"""The roughness of each source's field."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ttfill import checks
from ttfill.checks import Floats
from ttfill.grid import Grid


class Laplacian(LinearOperator):  # type: ignore[misc]
    """L = (Dxx + Dyy)/√nodes on each source's grid, and never across sources.

    Each second difference is divided by its squared spacing and omitted at the two ends of its
    own axis, so L vanishes on 1, x, y and xy.
    """

    def __init__(self, grid: Grid, sources: int = 1) -> None:
        self.grid = grid
        self.weights = tuple(1 / (step**2 * grid.size**0.5) for step in grid.spacing)
        super().__init__(np.float64, (checks.count("sources", sources) * grid.size,) * 2)

    def tile(self) -> sp.csr_array:
        """L for one source, as a sparse matrix."""
        matrix = sp.csr_array((self.grid.size,) * 2)
        for offset, row in self._stencil().items():
            node = np.flatnonzero(row)
            matrix += sp.csr_array((row[node], (node, node + offset)), shape=matrix.shape)
        return matrix

    def band(self) -> Floats:
        """LᵀL for one source, as rows of the lower band that end on the diagonal."""
        reach = min(2 * self.grid.shape[1], self.grid.size - 1)
        band = np.zeros((self.grid.size, reach + 1))
        stencil = self._stencil()
        for down, first in stencil.items():
            for across, second in stencil.items():
                node = np.flatnonzero(first * second)
                if across <= down and node.size:
                    band[node + down, reach - down + across] += first[node] * second[node]
        return band

    def _stencil(self) -> dict[int, Floats]:
        """For each offset, every node's weight on the node that far along."""
        stencil: dict[int, Floats] = {}
        x, y = np.zeros((2, *self.grid.shape))
        x[:, 1:-1], y[1:-1] = self.weights
        for step, weight in ((1, x.ravel()), (self.grid.shape[1], y.ravel())):
            for offset, factor in ((-step, 1), (0, -2), (step, 1)):
                stencil[offset] = stencil.get(offset, 0) + factor * weight
        return stencil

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
