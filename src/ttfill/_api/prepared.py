"""A solver that is built once for a geometry, then called with new residuals again and again."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ttfill._api.catalogue_errors import Known, Sought
from ttfill._api.fitting import fitted
from ttfill._api.interpolation import checked_picks, fit_phase
from ttfill._api.pairs import SolverOutput, asked_pairs
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.plausibility import check_survey
from ttfill._data.residuals import Model
from ttfill._legacy import pickles
from ttfill._legacy.frozen import FROZEN
from ttfill._methods.monitor import overflow
from ttfill._methods.protocol import Checkpoint
from ttfill._methods.registry import METHODS
from ttfill._results.result import (
    Result,
    clocks_of,
    hypocentres_of,
    mended,
    prepare_solver,
    unchanged_by,
)
from ttfill._results.results import Results
from ttfill._utils import checks
from ttfill._utils.forks import Lock
from ttfill._utils.types import Flags, Floats
from ttfill.errors import ConvergenceWarning, InputError, warn
from ttfill.kernels.compiled import Status
from ttfill.kernels.solver import Solver, fill_scores, fill_values, renew_weights

if TYPE_CHECKING:
    import pandas as pd

pickles.admit_old_outputs(SolverOutput)


def prepare(
    picks: "Picks | pd.DataFrame | Results | Result",
    grid: Grid | None = None,
    *,
    at: "pd.DataFrame | Mapping[str, ArrayLike] | Literal['picks'] | None" = None,
    method: str | None = None,
    tolerance: float | None = None,
    max_iterations: int = 2000,
    phase: str | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Result | ArrayLike | None = None,
    relocate: bool | None = None,
    **options: Any,
) -> "Prepared":
    """Solve once as `interpolate` does, and keep all that does not depend on the residuals.

    The parameters are learnt from the picks' own residuals, and held from then on. So are the
    outliers' weights, until a solve is asked to renew them. With cokriging, every solve finds how
    the origin times and the hypocentres have moved since, and takes off the clock errors.

    Parameters
    ----------
    picks : Picks, DataFrame, Results or Result
        A fit, fresh or loaded, gives its picks, its grid, its method, its parameters and its
        hypocentres.
    at : DataFrame, mapping or "picks", optional
        The pairs at which each solve gives its values: a table of `source` and `station`, or of
        `source`, `x` and `y`, or of any other arguments of `Result.predict`. "picks" stands for
        the picks' own pairs. By default, a solve gives every source's map.
    method : {"cokrige", "relax", "smooth"}, optional
        The default is cokrige.
    tolerance, max_iterations
        For each later solve. The default tolerance is 1e-3 for relax and 1e-6 for smooth. For
        cokrige it is 1e-4, or the fit's if that is larger.
    grid, phase, reference, crs, warm_start, relocate, **options
        As in `interpolate`.

    Returns
    -------
    Prepared

    Examples
    --------
    >>> solver = ttfill.prepare(picks, grid)
    >>> solver.solve(0.9 * picks.residual).shape
    (8, 20, 20)
    >>> solver = ttfill.prepare(picks, at={"source": "EV1", "x": [40, 50], "y": 55})
    >>> solver.solve(0.9 * picks.residual).shape
    (2,)
    """
    earlier = _one_result(picks, phase) if isinstance(picks, Results | Result) else None
    method = method or (earlier.method if earlier else "cokrige")
    defaults = {name: m.prepared_tolerance for name, m in METHODS.items() if m.prepared_tolerance}
    default = defaults[checks.choice("method", method, defaults)]
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, zero=True)
    max_iterations = checks.count("max_iterations", max_iterations)
    find_pairs = None if at is None else asked_pairs(at)
    options = {name: value for name, value in options.items() if value is not None}
    if earlier is None:
        assert not isinstance(picks, Results | Result)
        located = checked_picks(picks, crs)
        errors = Sought(located, reference, method, options, relocate, phase)
        first = fit_phase(
            located, grid, method, phase, reference, warm_start, options, errors, keep_copies=True
        )
    elif reference is not None or crs is not None or relocate is not None:
        raise InputError(
            "reference, crs and relocate cannot change a fit: give them with the picks"
        )
    else:
        first = _carried_on(earlier, grid or earlier.grid, method, warm_start, options)
    check_survey(first.picks)
    if tolerance is None:  # with less than its fit's, cokriging would not start from that answer
        tolerance = max(default, first.parameters["tolerance"] if method == "cokrige" else 0)
    return Prepared(
        first, tolerance, max_iterations, None, find_pairs(first) if find_pairs else None
    )


def _carried_on(
    earlier: Result,
    grid: Grid,
    method: str,
    start: Result | ArrayLike | None,
    options: dict[str, Any],
) -> Result:
    """The fit itself if it can serve. Or else a new one of its phase, with its clocks and moves."""
    errors, reference = Known(), None
    if method == earlier.method:
        if start is None and (same := unchanged_by(earlier, grid, options)):
            return same
        options = earlier.parameters | options
        clocks = clocks_of(earlier) if METHODS[method].mends_clocks(options) else None
        errors = Known(clocks, hypocentres_of(earlier))
        reference = earlier.reference if errors.hypocentres else None
    if start is None and grid == earlier.grid and "warm_start" in METHODS[method].options:
        start = earlier
    first = fit_phase(
        earlier.picks,
        grid,
        method,
        earlier.phase,
        reference,
        start,
        options,
        errors,
        keep_copies=True,
    )
    return dataclasses.replace(first, reference=earlier.reference)


def _one_result(fit: Results | Result, phase: Any) -> Result:
    by_phase = {str(name): result for name, result in fitted(fit).items()}
    if phase is None and len(by_phase) == 1:
        return by_phase.popitem()[1]
    if phase is None or str(phase) not in by_phase:
        raise InputError(f"phase must be one of the fit's, which are {', '.join(by_phase)}")
    return by_phase[str(phase)]


class Prepared:
    """What `prepare` returns. Separate instances run at once in threads.

    Attributes
    ----------
    result : Result
        The first solve, with the picks, the sources, the grid and the parameters.
    shape : tuple
        That of a solve's values: (source, y, x), or else that of the queries.
    iterations, converged
        Of the last `solve`.
    """

    def __init__(
        self,
        result: Result,
        tolerance: float,
        max_iterations: int,
        checkpoint: Checkpoint | None = None,
        pairs: SolverOutput | None = None,
        shown: object = None,
    ) -> None:
        """`shown` is in the pickles of version 0.3.0. Their cokriging is fitted anew."""
        if result._method is FROZEN:
            result, checkpoint = _carried_on(result, result.grid, result.method, None, {}), None
        self.result, self._pairs = result, pairs
        self.shape = pairs.shape if pairs else (len(result.sources), *result.grid.shape)
        self.iterations, self.converged = 0, result.converged
        self._limits, self._lock = (tolerance, max_iterations), Lock()
        checkpoint = pickles.checkpoint(checkpoint)
        queries = pairs.queries if pairs else None
        self._method = prepare_solver(result, queries, *self._limits, checkpoint)
        first = np.asarray(mended(result.picks, clocks_of(result)).residual)
        residuals = (checkpoint or {}).get("residuals", first)
        self._compiled = Solver(self._method, residuals, *_clock_and_its_sign(result))

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            checkpoint = self._method.checkpoint() | {"residuals": self._compiled.residuals}
        return Prepared, (self.result, *self._limits, checkpoint, self._pairs)

    def __repr__(self) -> str:
        return f"<Prepared: {self.result.method}, {len(self.result.picks):,} picks to {self.shape}>"

    @property
    def compiled(self) -> Solver:
        """The same solver, for callers in Numba and Cython."""
        return self._compiled

    @property
    def scores(self) -> Floats:
        """How far each of the last residuals is from what the others predict.

        They are in standard deviations, as `Result.scores`, and NaN for picks that are not used.
        """
        scores = np.empty(len(self.result.picks))
        with self._lock:
            if fill_scores(self._compiled, scores) != Status.DONE:
                raise overflow()
        return scores

    def solve(
        self,
        residuals: ArrayLike,
        out: Floats | None = None,
        *,
        reweigh: bool = False,
        use: ArrayLike | None = None,
    ) -> Floats:
        """The values for new residuals, starting from the last solve.

        Parameters
        ----------
        residuals : array
            One value for each pick, in the order of ``result.picks``.
        out : array, optional
            A float64 array in C order to fill. With it, nothing large is allocated.
        reweigh : bool
            Whether to look for the outliers among these residuals first. Their new weights hold
            for this solve and for later ones.
        use : array of bool, optional
            A flag for each pick. Those that are False sit this solve out, and may be NaN.

        Returns
        -------
        array
            One value for each query, or else the maps; in `out` if it was given.

        Examples
        --------
        >>> solver = ttfill.prepare(picks, grid, method="smooth")
        >>> cube = np.empty(solver.shape)
        >>> solver.solve(picks.residual, out=cube) is cube
        True
        """
        flags = None if use is None else self._checked_flags(use)
        values = self._checked(residuals, flags)
        reweigh = checks.flag("reweigh", reweigh)
        if out is None:
            out = np.empty(self.shape)
        elif not (_is_plain(out) and out.flags.writeable and out.shape == self.shape):
            raise InputError(
                f"out must be a writable float64 array of shape {self.shape}, in C order"
            )
        with self._lock:
            if reweigh and renew_weights(self._compiled, values, flags) != Status.DONE:
                raise overflow()
            status = fill_values(self._compiled, values, flags, out.reshape(-1))
            if status == Status.UNREACHABLE:
                raise self._method.out_of_reach(values)
            if status == Status.BROKE_DOWN:
                raise overflow()
            self.iterations, self.converged = self._compiled.iterations, status == Status.DONE
            caveat = self._compiled.caveat
        if caveat:
            warn(caveat)
        if not self.converged:
            warn(
                f"{self.result.method} stopped at {self.iterations:,} iterations",
                ConvergenceWarning,
            )
        return out

    __call__ = solve

    def _checked(self, residuals: ArrayLike, use: Flags | None) -> Floats:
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
            good = np.isfinite(values) if use is None else np.isfinite(values) | ~use
            checks.require("residuals", values, good, "finite for every pick in use")
        return values

    def _checked_flags(self, use: ArrayLike) -> Flags:
        flags, count = np.asarray(use), len(self.result.picks)
        if flags.shape != (count,) or not (flags.dtype == bool or np.isin(flags, (0, 1)).all()):
            raise InputError(f"use must hold True or False for each of the {count:,} picks")
        if not flags.any():
            raise InputError("use leaves out every pick")
        return np.ascontiguousarray(flags, bool)


def _clock_and_its_sign(result: Result) -> tuple[Floats, Floats]:
    """The clock errors; and weights that see them, but no constant of a source or a station."""
    sign, picks = result.clock.copy(), result.picks
    for site in (picks.source_index, picks.station_index, picks.source_index):
        sign -= (np.bincount(site, sign) / np.maximum(np.bincount(site), 1))[site]
    return result.clock, sign


def _is_plain(array: Any) -> bool:
    """Whether the kernels can use it where it lies."""
    plain = type(array) is np.ndarray and array.dtype == np.float64
    return plain and array.flags.c_contiguous and array.flags.aligned
