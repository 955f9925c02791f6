"""The methods as functions of arrays: a (source, y, x) cube in, with NaN for missing."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ttfill._api.catalogue_errors import Known
from ttfill._api.interpolation import fit_phase
from ttfill._api.matrix_completion import complete
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill._data.residuals import Model
from ttfill._data.sites import Sites
from ttfill._methods.monitor import Callback
from ttfill._results.completion import Completion
from ttfill._results.result import Result
from ttfill._utils import checks
from ttfill.errors import InputError

_PAPER_SPACING = 5.0


@checks.keywords
def relax(
    cube: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    sigma: float | None = None,
    gamma: float | None = None,
    eta: float | None = None,
    eta_factor: float | None = None,
    eta_every: int | None = None,
    eta_steps: int | None = None,
    rank: int | None = None,
    matricisation: str | None = None,
    w_step: str | None = None,
    momentum: bool | None = None,
    preset: str | None = None,
    weighted: bool | None = None,
    robust: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    warm_start: Result | ArrayLike | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result:
    """Low rank and smoothness under a misfit constraint: the paper's Algorithm 1.

        minimise ‖L‖²/2 + ‖R‖²/2 + ‖𝓛W‖²/2γ + ‖W − LRᵀ‖²/2η   subject to ‖𝒜W − b‖ ≤ σ

    Of `sigma`, `gamma`, `eta`, `rank` and `matricisation`, those that are left out are chosen by
    cross-validation.

    Parameters
    ----------
    cube : (source, y, x) array
        NaN or masked where there is no pick. A zero is a pick.
    spacing : float or (dx, dy)
        The default is 1, or the paper's 5 with its preset. It matters only to `gamma`.
    uncertainty : array, optional
        Broadcast to the cube. It divides the rows of 𝒜 and b, so σ then counts in uncertainties.
    sigma : float
        The misfit to allow.
    gamma, eta : float
        The inverse weights of the smoothing, and of the coupling between W and LRᵀ.
    eta_factor, eta_every, eta_steps : float, int, int
        η is divided by `eta_factor` every `eta_every` iterations, `eta_steps` times.
    rank : int
        The number of columns of L and R. A rank above the size of the matrix is lowered to it.
    matricisation : {"tessellated", "receivers-by-sources"}
        How the cube is unfolded into a matrix.
    w_step : {"factor-once", "refactor", "cholmod"}
        How W is solved for. All give the same answer, and the default is the fastest.
    momentum : bool
        Whether to extrapolate W between iterations. The objective still never rises.
    preset : "paper", optional
        Use the paper's values for whatever is not given.
    weighted, robust : bool
        Whether to use the uncertainties, and to down-weight outliers. By default, `robust` is on
        only when σ or λ is left to be chosen.
    tolerance, max_iterations : float, int
        The solve has converged when W changes by less than this share in an iteration.
    callback : callable
        Gets a dict of each iteration's figures, and may raise StopIteration.
    warm_start : Result or cube
        Where the solve starts.
    bootstrap, seed, executor : int, int, concurrent.futures.Executor
        How many replicates to draw for error bars, their random seed, and where to run them.
    threads : int
        The default depends on the size of the job.
    reference, crs : optional
        As in `interpolate`.

    Returns
    -------
    Result
        W as `values`, with `L` and `R` beside it.

    Examples
    --------
    >>> cube = np.tile(np.sin(np.arange(8) / 3), (4, 8, 1))
    >>> cube[:, 3:5, 3:5] = np.nan
    >>> ttfill.relax(cube, sigma=0.1).values.shape
    (4, 8, 8)
    """
    return _on_cube("relax", **locals())


@checks.keywords
def fista(
    cube: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    lam: float | None = None,
    gamma: float | None = None,
    matricisation: str | None = None,
    preset: str | None = None,
    weighted: bool | None = None,
    robust: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    warm_start: Result | ArrayLike | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result:
    """The convex formulation, by accelerated proximal gradient.

        minimise λ‖𝒜X − b‖²/2 + ‖𝓛X‖²/2γ + ‖X‖*

    Parameters
    ----------
    lam : float
        The weight of the misfit.
    cube, spacing, uncertainty, gamma, matricisation, preset, weighted, robust, tolerance
        As in `relax`.
    max_iterations, callback, warm_start, bootstrap, seed, executor, threads, reference, crs
        As in `relax`.

    Returns
    -------
    Result
        X as `values`.

    Examples
    --------
    >>> cube = np.tile(np.sin(np.arange(8) / 3), (4, 8, 1))
    >>> cube[:, 3:5, 3:5] = np.nan
    >>> ttfill.fista(cube, lam=50).values.shape
    (4, 8, 8)
    """
    return _on_cube("fista", **locals())


@checks.keywords
def lbfgs(
    cube: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    lam: float | None = None,
    gamma: float | None = None,
    rank: int | None = None,
    matricisation: str | None = None,
    preset: str | None = None,
    weighted: bool | None = None,
    robust: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    warm_start: Result | ArrayLike | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result:
    """The factorised formulation, by L-BFGS.

        minimise λ‖𝒜(LRᵀ) − b‖²/2 + ‖𝓛(LRᵀ)‖²/2γ + ‖L‖²/2 + ‖R‖²/2

    Parameters
    ----------
    lam : float
        The weight of the misfit.
    cube, spacing, uncertainty, gamma, rank, matricisation, preset, weighted, robust, tolerance
        As in `relax`.
    max_iterations, callback, warm_start, bootstrap, seed, executor, threads, reference, crs
        As in `relax`.

    Returns
    -------
    Result
        LRᵀ as `values`, with `L` and `R` beside it.

    Examples
    --------
    >>> cube = np.tile(np.sin(np.arange(8) / 3), (4, 8, 1))
    >>> cube[:, 3:5, 3:5] = np.nan
    >>> ttfill.lbfgs(cube, lam=50, rank=2).values.shape
    (4, 8, 8)
    """
    return _on_cube("lbfgs", **locals())


@checks.keywords
def smooth(
    cube: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    sigma: float | None = None,
    w_step: str | None = None,
    preset: str | None = None,
    weighted: bool | None = None,
    robust: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    warm_start: Result | ArrayLike | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result:
    """Smoothness alone.

        minimise ‖𝓛W‖²   subject to ‖𝒜W − b‖ ≤ σ

    Parameters
    ----------
    cube, spacing, uncertainty, sigma, w_step, preset, weighted, robust, tolerance
        As in `relax`.
    max_iterations, callback, warm_start, bootstrap, seed, executor, threads, reference, crs
        As in `relax`.

    Returns
    -------
    Result
        W as `values`.

    Examples
    --------
    >>> cube = np.tile(np.sin(np.arange(8) / 3), (4, 8, 1))
    >>> cube[:, 3:5, 3:5] = np.nan
    >>> ttfill.smooth(cube, sigma=0.1).values.shape
    (4, 8, 8)
    """
    return _on_cube("smooth", **locals())


@checks.keywords
def low_rank(
    data: Any,
    *,
    shape: tuple[int, int] | None = None,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    form: str | None = None,
    lam: float | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    eta: float | None = None,
    eta_factor: float | None = None,
    eta_every: int | None = None,
    eta_steps: int | None = None,
    rank: int | None = None,
    matricisation: str | None = None,
    w_step: str | None = None,
    momentum: bool | None = None,
    preset: str | None = None,
    weighted: bool | None = None,
    robust: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    warm_start: Result | Completion | ArrayLike | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result | Completion:
    """Low rank alone, for a cube or for any matrix.

    Let P = (‖L‖² + ‖R‖²)/2. The `form` is one of:

    - ``relaxed``: minimise P + ‖W − LRᵀ‖²/2η subject to ‖𝒜W − b‖ ≤ σ.
    - ``alternating``: minimise P subject to ‖𝒜(LRᵀ) − b‖ ≤ σ, by least squares.
    - ``morozov``: the same, by root finding on ``ivanov``.
    - ``ivanov``: minimise ‖𝒜(LRᵀ) − b‖² subject to P ≤ τ.
    - ``tikhonov``: minimise P + λ‖𝒜(LRᵀ) − b‖²/2.

    `tau`, `lam` or `eta` implies its form. Otherwise a cube gets the paper's ``relaxed`` and a
    matrix gets ``alternating``.

    Parameters
    ----------
    data : cube, matrix with NaN for missing, SciPy sparse matrix, or (values, (rows, columns))
        A matrix given by its entries is never formed. Stored zeros are data, and repeated
        entries are repeated observations. Without `sigma`, a matrix is fitted as closely as the
        rank allows.
    shape : (rows, columns), optional
        For bare entries.
    form : str
        One of those above.
    lam, tau : float
        The weight of the misfit, and the bound on P.
    spacing, uncertainty, sigma, eta, eta_factor, eta_every, eta_steps, rank, matricisation
        As in `relax`.
    w_step, momentum, preset, weighted, robust, tolerance, max_iterations, callback, warm_start
        As in `relax`.
    bootstrap, seed, executor, threads, reference, crs
        As in `relax`.

    Returns
    -------
    Result or Completion
        A result for a cube, and a completion for a matrix.

    Examples
    --------
    >>> ttfill.low_rank([[1, 2], [3, np.nan]], rank=1).values.round(2)
    array([[1., 2.],
           [3., 6.]])
    """
    options = {name: v for name, v in locals().items() if name != "data" and v is not None}
    entries = isinstance(data, tuple) and len(data) == 2 and isinstance(data[1], tuple)
    if entries or sp.issparse(data) or (data := checks.floats("data", data)).ndim == 2:
        return complete(data, **options)
    return _on_cube("low-rank", data, **options)


@checks.keywords
def cokrige(
    cube: ArrayLike,
    *,
    sources: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    covariance: Mapping[str, float] | None = None,
    robust: bool | None = None,
    form: str | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    reference: Model = None,
    crs: Any = None,
) -> Result:
    """A Gaussian process over (source, receiver) pairs, with parameters fitted to the picks.

    Parameters
    ----------
    cube, spacing, uncertainty, threads, reference, crs
        As in `relax`.
    sources : (source, 2 or 3) array, optional
        x, y and depth, with the first node at x = y = 0.
    covariance : dict, optional
        ``result.parameters["covariance"]`` of an earlier fit, to hold instead of fitting.
    robust : bool
        Whether to down-weight outliers. It is on by default.
    form : {"exact", "grouped"}, optional
        Accepted for earlier programs. It changes nothing.
    tolerance, max_iterations, callback
        As in `relax`, for the iterations of the last solve. The default tolerance is 1e-6 up to
        5,000 picks, and 1e-3 beyond.
    executor : concurrent.futures.Executor, optional
        Where the simulations for the error bars are solved.

    Returns
    -------
    Result
        The mean as `values`, and its error bars as `std`.

    Examples
    --------
    >>> cube = np.tile(np.sin(np.arange(8) / 3), (4, 8, 1))
    >>> cube[:, 3:5, 3:5] = np.nan
    >>> ttfill.cokrige(cube, sources=[[0, 0], [7, 0], [0, 7], [7, 7]]).values.shape
    (4, 8, 8)
    """
    return _on_cube("cokrige", **locals())


def _on_cube(
    method: str,
    cube: ArrayLike,
    *,
    sources: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Result | ArrayLike | None = None,
    **options: Any,
) -> Result:
    values = checks.floats("cube", cube)
    if values.ndim != 3:
        raise InputError(f"cube must have shape (source, y, x), not {values.shape}")
    checks.require("cube", values, ~np.isinf(values), "finite or NaN")
    observed = ~np.isnan(values)
    if not observed.any():
        raise InputError("cube holds no picks")
    if spacing is None:
        spacing = _PAPER_SPACING if options.get("preset") else 1.0
    count, ny, nx = values.shape
    dx, dy = Grid((0, 0, 0, 0), spacing).spacing
    grid = Grid((0, (nx - 1) * dx, 0, (ny - 1) * dy), spacing)
    xyz = np.empty((count, 0)) if sources is None else checks.floats("sources", sources)
    if sources is not None and xyz.shape not in ((count, 2), (count, 3)):
        raise InputError(f"sources must have shape ({count}, 2) or ({count}, 3), not {xyz.shape}")
    checks.require("sources", xyz, ~np.isinf(xyz), "finite")
    source, y, x = np.nonzero(observed)
    picks = Picks(
        source,
        x=grid.x[x],
        y=grid.y[y],
        residual=values[observed],
        uncertainty=checks.observed("uncertainty", uncertainty, observed),
        sources=Sites(np.arange(count), *xyz.T),
    )
    located, held = picks.projected(crs), Known()
    return fit_phase(located, grid, method, None, reference, warm_start, options, held)
