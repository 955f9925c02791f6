"""The picks, the operators and the layout of one solve on a grid."""

import numpy as np
import scipy.sparse as sp

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._methods.grid_field import GridField
from ttfill._methods.svd import leading_factors, reseed
from ttfill._utils.forks import cached_property
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import team_size
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.design import Design
from ttfill.operators import Laplacian, Layout, Sampling, energy_order

SMALLER_GRID = "raise spacing or shrink region"
_COPIES = 8  # of the cube, that a solve holds at its peak


class Problem:
    """Picks are weighted if the observations have uncertainties. `order` overrides energy order."""

    def __init__(
        self,
        observations: Observations,
        grid: Grid,
        matricisation: str,
        threads: int | None,
        order: Indices | None = None,
    ) -> None:
        sources = len(observations.sources)
        require_cubes(sources, grid)
        self.observations, self.grid, self.values = observations, grid, observations.value
        self.threads = team_size(threads, sources * grid.size)
        self.laplacian = Laplacian(grid)
        self.sampling = Sampling(
            grid,
            sources,
            observations.source,
            observations.x,
            observations.y,
            observations.uncertainty,
        )
        if order is None:
            order = energy_order(observations.source, self.values, sources)
        self.layout = Layout(order, grid.shape, matricisation)
        self.design = Design(self.layout, self.sampling, self.laplacian)

    @cached_property
    def b(self) -> Floats:
        """The weighted picks."""
        return self.sampling.weight * self.values

    @cached_property
    def mirror_bands(self) -> Floats:
        return self.laplacian.mirror_bands()

    @cached_property
    def stored_sampling(self) -> sp.csr_array:
        """A, acting on the matrix's storage."""
        rows = self.sampling.matrix
        source, node = np.divmod(rows.indices, self.grid.size)
        y, x = np.divmod(node, self.grid.shape[1])
        cells = self.layout.origins()[source] + y * self.layout.tile_step + x
        return sp.csr_array((rows.data, cells, rows.indptr), (len(self.b), self.design.size))

    @cached_property
    def data_norm(self) -> float:
        """Gershgorin's bound on ‖AᵀA‖, which is exact for a mask."""
        return float(np.max(self.stored_sampling.T @ self.stored_sampling.sum(axis=1)))

    @property
    def rough_norm(self) -> float:
        """A bound on ‖LᵀL‖."""
        return float(4 * sum(self.laplacian.weights)) ** 2

    def gentle_lam(self, lam: float, gamma: float) -> float:
        """A λ to begin with: no larger than what makes the picks as stiff as the smoothing.

        Beyond that, λ slows a first-order method much and moves the answer little.
        """
        return float(np.clip(self.rough_norm / gamma / self.data_norm, lam / 30, lam))

    def misfit(self, storage: Floats) -> float:
        return float(np.linalg.norm(self.stored_sampling @ storage - self.b))

    def first_matrix(self, start: GridField | None) -> Floats:
        """The storage of the warm start, or else of the zero-filled picks."""
        if start is None:
            return self.layout.pack(self.sampling.zero_filled(self.values))
        if not self._continues(start):
            # Factors can only grow in directions that the matrix has, so the picks are put in.
            return self.layout.pack(start.cube + self._unexplained(start))
        storage = self.layout.pack(start.cube)
        if start.factors is not None:
            spare = self.layout.view(self.layout.pack(np.ones_like(start.cube))) == 0
            self.layout.view(storage)[spare] = (start.factors[0] @ start.factors[1].T)[spare]
        return storage

    def first_factors(
        self, storage: Floats, rank: int, start: GridField | None, as_they_are: bool = False
    ) -> tuple[Floats, Floats]:
        """The warm start's factors if they fit, or else those of a truncated SVD."""
        if start and start.factors and self._continues(start) and start.factors[0].shape[1] == rank:
            if as_they_are:
                return start.factors
            return reseed(*start.factors, self.layout.to_matrix(self._unexplained(start)))
        return leading_factors(self.layout.view(storage), rank)

    def field(self, storage: Floats, factors: tuple[Floats, Floats] | None = None) -> GridField:
        return GridField(self.grid, self.layout.unpack(storage), self.layout, factors)

    def _continues(self, start: GridField) -> bool:
        """Whether `start` is an iterate in this layout, and more than next to nothing."""
        if start.layout is None or start.layout.matricisation != self.layout.matricisation:
            return False
        return bool(np.linalg.norm(start.cube) > 1e-3 * np.linalg.norm(self.values))

    def _unexplained(self, start: GridField) -> Floats:
        sampled = self.sampling @ start.cube.ravel() / self.sampling.weight
        return self.sampling.zero_filled(self.values - sampled)


def require_cubes(sources: int, grid: Grid) -> None:
    """Refuse a grid on which the sources' fields cannot be held."""
    require_memory(
        8.0 * _COPIES * sources * grid.size,
        f"solving {sources:,} sources on {grid.shape[1]:,} × {grid.shape[0]:,} nodes",
        SMALLER_GRID,
    )
