"""The Hessian of the formulations' quadratic terms."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ttfill._utils import checks
from ttfill._utils.threads import team_size
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.kernels.design import Design, NormalProduct
from ttfill.operators.laplacian import Laplacian
from ttfill.operators.layout import Layout
from ttfill.operators.sampling import Sampling


class Normal(LinearOperator):  # type: ignore[misc]
    """λAᵀA + LᵀL/γ + I/η, applied without a matrix. A term whose weight is None is left out.

    Parameters
    ----------
    sampling : Sampling
    lam, gamma, eta : float, optional
    threads : int, optional

    Attributes
    ----------
    compiled
        The same product for callers in Numba and Cython.

    Examples
    --------
    >>> sampling = ttfill.operators.Sampling(grid, 8, picks.source_index, picks.x, picks.y)
    >>> ttfill.operators.Normal(sampling, lam=2, gamma=0.1).shape
    (3200, 3200)
    """

    def __init__(
        self,
        sampling: Sampling,
        *,
        lam: float | None = None,
        gamma: float | None = None,
        eta: float | None = None,
        threads: int | None = None,
    ) -> None:
        grid, size = sampling.grid, sampling.shape[1]
        layout = Layout(np.arange(size // grid.size), grid.shape, "receivers-by-sources")
        layout.column_step = grid.size  # unpadded, this storage is the raveled cube
        self.compiled = NormalProduct(
            Design(layout, sampling, Laplacian(grid)),
            0.0 if lam is None else checks.number("lam", lam, zero=True),
            0.0 if gamma is None else 1 / checks.number("gamma", gamma),
            0.0 if eta is None else 1 / checks.number("eta", eta),
            team_size(threads, size),
        )
        super().__init__(np.float64, (size, size))

    def _matvec(self, w: Floats) -> Floats:
        out = np.empty(self.shape[0])
        if self.compiled(np.ascontiguousarray(w.ravel(), np.float64), out):
            raise InputError("the vector must be finite")
        return out

    def _adjoint(self) -> "Normal":
        return self
