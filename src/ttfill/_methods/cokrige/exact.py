"""The weights K⁻¹y of all the picks at once, by preconditioned conjugate gradients."""

import numpy as np
from scipy.linalg import blas

from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.process import Process
from ttfill._methods.cokrige.product import Product
from ttfill._methods.monitor import Monitor, relative
from ttfill._utils.threads import blas_threads, on_threads, team_size
from ttfill._utils.types import Floats, Indices

_BLOCK, _GIVEN = 200, 330  # picks
_SINGLE_TOLERANCE = 1e-5  # about what products in single precision leave


class ExactSolver:
    """It keeps its buffers and its last weights, so another solve starts warm."""

    def __init__(self, process: Process, geometry: Geometry, tolerance: float) -> None:
        covariance, picks = process.covariance, process.picks
        self.rays = covariance.rays(picks.queries)
        self.threads = team_size(process.threads, len(picks) * len(picks.sources) // 20)
        variance = covariance.separable_variance(self.rays)
        if covariance.lattices is not None:
            variance += self.rays.matrix.variance
        self._noise = process.noise + dense.JITTER * variance
        single = process.precision is np.float32 and tolerance >= _SINGLE_TOLERANCE
        self._product = Product(covariance, self.rays, self.rays, self.threads, single=single)
        self._precondition = _Preconditioner(process, geometry)
        self.weights, *self._buffers = np.zeros((5, len(picks)))

    def solve(self, values: Floats, monitor: Monitor) -> Floats:
        """The weights, in the solver's own buffer. `change` is the residual's relative size."""
        x, (r, z, p, q) = self.weights, self._buffers
        with blas_threads(1):  # its idle threads would spin against the kernels'
            r[:] = values
            size = r @ self._precondition(r, z)
            if not size:
                x[:] = 0
            r -= self._multiply(x, q)
            square = r @ self._precondition(r, p)
            while not monitor.done(change=relative(abs(square) ** 0.5, size**0.5)):
                step = square / (p @ self._multiply(p, q))
                blas.daxpy(p, x, a=step)
                blas.daxpy(q, r, a=-step)
                before, square = square, r @ self._precondition(r, z)
                p *= square / before
                p += z
        return x

    def _multiply(self, x: Floats, out: Floats) -> Floats:
        return self._product(x, np.multiply(self._noise, x, out=out))


class _Preconditioner:
    """Vecchia's approximation K⁻¹ ≈ Σ UᵀU, in blocks.

    The picks' density is a product over blocks of sources, each given all the blocks before it.
    Giving each only its closest forerunners makes U narrow.
    """

    def __init__(self, process: Process, geometry: Geometry) -> None:
        def whiten(link: tuple[Indices, Indices]) -> tuple[Indices, Floats]:
            rows = np.concatenate(link)
            return rows, process.whitener(rows)[1][len(link[0]) :].copy()

        self._blocks = on_threads(
            None, whiten, list(geometry.chain(_BLOCK, _GIVEN)), process.threads
        )

    def __call__(self, r: Floats, out: Floats) -> Floats:
        out[:] = 0
        for rows, whitener in self._blocks:
            out[rows] += dense.weights(whitener, r[rows])
        return out
