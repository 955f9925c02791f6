"""A solver that is built once for a geometry, then called with new residuals again and again."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill._api.interpolation import checked_picks, fit_phase
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.residuals import Model
from ttfill._methods.protocol import Checkpoint
from ttfill._methods.registry import METHODS
from ttfill._results import released_pickles
from ttfill._results.result import Result, prepare_solver
from ttfill._utils import checks
from ttfill._utils.forks import Lock
from ttfill._utils.types import Floats
from ttfill.errors import ConvergenceWarning, InputError, warn
from ttfill.kernels.compiled import Compiled

if TYPE_CHECKING:
    import pandas as pd


def prepare(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    method: str = "cokrige",
    tolerance: float | None = None,
    max_iterations: int = 2000,
    phase: str | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Result | ArrayLike | None = None,
    **options: Any,
) -> "Prepared":
    """Solve once as `interpolate` does, and keep all that does not depend on the values.

    The parameters, the tile layout and the weights of the outliers are held from then on.

    Parameters
    ----------
    method : {"cokrige", "relax", "smooth"}
    tolerance, max_iterations
        For each later solve. The default tolerance is 1e-3 for relax, 1e-4 for cokrige and 1e-6
        for smooth.
    picks, grid, phase, reference, crs, warm_start, **options
        As in `interpolate`.

    Returns
    -------
    Prepared

    Examples
    --------
    >>> solver = ttfill.prepare(picks, grid)
    >>> solver.solve(0.9 * picks.residual).shape
    (8, 20, 20)
    """
    defaults = {name: m.prepared_tolerance for name, m in METHODS.items() if m.prepared_tolerance}
    default = defaults[checks.choice("method", method, defaults)]
    tolerance = default if tolerance is None else checks.number("tolerance", tolerance, zero=True)
    max_iterations = checks.count("max_iterations", max_iterations)
    held = METHODS[method].options_to_prepare(options)
    located = checked_picks(picks, crs)
    first = fit_phase(located, grid, method, phase, reference, warm_start, held, keep_copies=True)
    return Prepared(first, tolerance, max_iterations)


class Prepared:
    """What `prepare` returns. Separate instances run at once in threads.

    Attributes
    ----------
    result : Result
        The first solve, with the picks, the sources, the grid and the parameters.
    shape : (source, y, x)
    iterations, converged
        Of the last `solve`.
    """

    def __init__(
        self,
        result: Result,
        tolerance: float,
        max_iterations: int,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.result, self.shape = result, (len(result.sources), *result.grid.shape)
        self.iterations, self.converged = 0, result.converged
        self._limits, self._lock = (tolerance, max_iterations), Lock()
        checkpoint = released_pickles.checkpoint(checkpoint)
        self._solver = prepare_solver(result, tolerance, max_iterations, checkpoint)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return Prepared, (self.result, *self._limits, self._solver.checkpoint())

    def __repr__(self) -> str:
        return f"<Prepared: {self.result.method}, {len(self.result.picks):,} picks to {self.shape}>"

    @property
    def compiled(self) -> Compiled:
        """The solve of relax or smooth, for callers in Numba and Cython."""
        if self._solver.compiled is None:
            raise InputError("only relax and smooth can be called from compiled code")
        return self._solver.compiled

    def solve(self, residuals: ArrayLike, out: Floats | None = None) -> Floats:
        """The (source, y, x) cube for new residuals, starting from the last solve.

        Parameters
        ----------
        residuals : array
            One for each row of ``result.picks``.
        out : array, optional
            A float64 array in C order to fill. With it, nothing large is allocated.

        Returns
        -------
        array
            The maps, in `out` if it was given.

        Examples
        --------
        >>> solver = ttfill.prepare(picks, grid, method="smooth")
        >>> cube = np.empty(solver.shape)
        >>> solver.solve(picks.residual, out=cube) is cube
        True
        """
        if residuals is None:
            raise InputError(
                "residuals is None; for travel times, see solver.result.picks.residual"
            )
        values = residuals if _is_plain(residuals) else checks.floats("residuals", residuals)
        assert isinstance(values, np.ndarray)
        if values.shape != (len(self.result.picks),):
            raise InputError(
                f"residuals must have shape ({len(self.result.picks)},), not {values.shape}"
            )
        if not np.isfinite([values.min(), values.max()]).all():
            checks.require("residuals", values, np.isfinite(values), "finite")
        if out is None:
            out = np.empty(self.shape)
        elif not (_is_plain(out) and out.flags.writeable and out.shape == self.shape):
            raise InputError(
                f"out must be a writable float64 array of shape {self.shape}, in C order"
            )
        with self._lock:
            self.iterations, self.converged = self._solver.solve(values, out.reshape(-1))
        if not self.converged:
            warn(
                f"{self.result.method} stopped at {self.iterations:,} iterations",
                ConvergenceWarning,
            )
        return out

    __call__ = solve


def _is_plain(array: Any) -> bool:
    """Whether the kernels can use it where it lies."""
    plain = type(array) is np.ndarray and array.dtype == np.float64
    return plain and array.flags.c_contiguous and array.flags.aligned
