"""A solver that is built once for a geometry, then called with new residuals again and again."""

import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill import checks
from ttfill.checks import Floats
from ttfill.errors import ConvergenceWarning, InputError, warn
from ttfill.grid import Grid
from ttfill.interpolation import interpolate
from ttfill.kernels.compiled import Status
from ttfill.kernels.descent import Descent
from ttfill.limits import require_memory
from ttfill.methods import descent
from ttfill.methods.cokrige.exact import ExactSolver
from ttfill.methods.cokrige.neighbours import Geometry
from ttfill.methods.formulation import pose
from ttfill.methods.monitor import Monitor, overflow
from ttfill.methods.problem import GridField
from ttfill.picks import Picks
from ttfill.result import Result

if TYPE_CHECKING:
    import pandas as pd

_TOLERANCES = {"relax": 1e-3, "smooth": 1e-6, "cokrige": 1e-4}


def prepare(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    method: str = "cokrige",
    tolerance: float | None = None,
    max_iterations: int = 2000,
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
    picks, grid, **options
        As in `interpolate`.
    """
    default = _TOLERANCES[checks.choice("method", method, _TOLERANCES)]
    tolerance = default if tolerance is None else checks.number("tolerance", tolerance, zero=True)
    max_iterations = checks.count("max_iterations", max_iterations)
    if method == "cokrige":
        options["form"] = checks.choice("form", options.get("form", "exact"), ["exact"])
    return Prepared(interpolate(picks, grid, method=method, **options), tolerance, max_iterations)


class Prepared:
    """What `prepare` returns. It pickles, and separate instances run at once in threads.

    Attributes
    ----------
    result : Result
        The first solve, with the picks, the sources, the grid and the parameters.
    shape : (source, y, x)
    iterations, converged
        Of the last `solve`.
    """

    def __init__(self, result: Result, tolerance: float, max_iterations: int, state: Any = None):
        self.result, self.shape = result, (len(result.sources), *result.grid.shape)
        self.iterations, self.converged = 0, result.converged
        self._limits, self._lock = (tolerance, max_iterations), threading.Lock()
        engine = _Kriging if result.method == "cokrige" else _Descending
        self._engine = engine(result, tolerance, max_iterations, state)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return Prepared, (self.result, *self._limits, self._engine.state())

    def __repr__(self) -> str:
        return f"<Prepared: {self.result.method}, {len(self.result.picks):,} picks to {self.shape}>"

    @property
    def compiled(self) -> Descent:
        """The solve of relax or smooth, for callers in Numba and Cython."""
        if not isinstance(self._engine, _Descending):
            raise InputError("only relax and smooth can be called from compiled code")
        return self._engine.solver

    def solve(self, residuals: ArrayLike, out: Floats | None = None) -> Floats:
        """The (source, y, x) cube for new residuals, starting from the last solve.

        Parameters
        ----------
        residuals : array
            One for each row of ``result.picks``.
        out : array, optional
            A float64 array in C order to fill. With it, nothing large is allocated.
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
            self.iterations, self.converged = self._engine.solve(values, out.reshape(-1))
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


class _Descending:
    def __init__(
        self, result: Result, tolerance: float, max_iterations: int, start: GridField | None
    ):
        picks, settings, first, threads = result._fit.state
        if result.method == "smooth":
            settings = descent.proximal(settings, result.grid)
        settings = settings.replace(momentum=True, max_iterations=max_iterations)
        self.problem = pose(picks, result.grid, settings, first, threads)
        self.solver = descent.build(self.problem, settings, start or first)
        self.solver.set_eta(settings.eta_at(settings.last_stage))
        if start is None and not result.converged:  # as after the paper's fixed schedule
            self.solver(picks.value, np.empty(self.solver.outputs))
        self.solver.tolerance = tolerance
        self.rows = result._numbering.rows[result._used]
        self.solver.renumber(self.rows, len(result.picks), result._numbering.source_of)

    def solve(self, values: Floats, out: Floats) -> tuple[int, bool]:
        status = self.solver(values, out)
        if status == Status.UNREACHABLE:
            raise descent.out_of_reach(self.problem, values[self.rows], self.solver)
        if status == Status.BROKE_DOWN:
            raise overflow()
        return self.solver.iterations, status == Status.DONE

    def state(self) -> GridField:
        return self.problem.field(*self.solver.state())


class _Kriging:
    def __init__(
        self, result: Result, tolerance: float, max_iterations: int, weights: Floats | None
    ):
        first, values = result._fit.state, len(result.sources) * result.grid.size
        process = first.process
        require_memory(
            250.0 * values + 50.0 * result.grid.size * len(process.picks.stations),
            "a prepared cokriging solver on this grid",
            "raise spacing",
        )
        self.limits, self.rows = (tolerance, max_iterations), result._numbering.rows
        self.solver = ExactSolver(process, Geometry(process.picks))
        self.solver.weights[:] = first.parts[0][1] if weights is None else weights
        queries = result._at_nodes(np.arange(len(result.sources)))
        nodes = process.covariance.rays(queries)
        self.to_nodes = process.covariance.product(nodes, self.solver.rays, self.solver.threads)
        self.mean, self.values = process.shifts.constant, np.empty(len(self.rows))
        # A source or station that was shifted stays free to be, by the median of its new values.
        observed = process.picks.queries
        self.shifted = list(zip(process.shifted(observed), process.shifted(queries), strict=True))
        self.first = process.picks.value

    def solve(self, values: Floats, out: Floats) -> tuple[int, bool]:
        values.take(self.rows, out=self.values, mode="clip")
        self.values -= self.mean
        out[:] = self.mean
        for picks, nodes in self.shifted:
            shift = np.median(self.values[picks] - self.first[picks])
            self.values[picks] -= shift
            out[nodes] += shift
        weights = self.solver.solve(self.values, monitor := Monitor("cokrige", *self.limits))
        self.to_nodes(weights, out)
        return len(monitor.rows), monitor.converged

    def state(self) -> Floats:
        return self.solver.weights.copy()
