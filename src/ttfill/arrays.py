"""The methods as functions of arrays: a (source, y, x) cube in, with NaN for missing."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ttfill import checks
from ttfill.errors import InputError
from ttfill.grid import Grid
from ttfill.interpolation import interpolate
from ttfill.matrices import Completion, complete
from ttfill.picks import Picks
from ttfill.result import Result
from ttfill.sites import Sites

_PAPER_SPACING = 5.0


def relax(cube: ArrayLike, **options: Any) -> Result:
    """Low rank and smoothness under a misfit constraint: the paper's Algorithm 1.

        minimise ‖L‖²/2 + ‖R‖²/2 + ‖𝓛W‖²/2γ + ‖W − LRᵀ‖²/2η   subject to ‖𝒜W − b‖ ≤ σ

    Parameters
    ----------
    cube : (source, y, x) array
        NaN or masked where there is no pick. A zero is a pick.
    spacing : float or (dx, dy)
        1, or the paper's 5 with its preset. It matters only to the meaning of `gamma`.
    uncertainty : array, optional
        Broadcast to the cube. It divides the rows of 𝒜 and b, so σ then counts in uncertainties.
    preset : "paper", optional
        The paper's values for whatever is not given. Without it, `sigma`, `gamma`, `eta`, `rank`
        and `matricisation` are chosen by cross-validation.
    sigma, gamma, eta : float
    eta_factor, eta_every, eta_steps
        η is divided by `eta_factor` every `eta_every` iterations, `eta_steps` times.
    rank : int
    matricisation : {"tessellated", "receivers-by-sources"}
    w_step : {"factor-once", "refactor", "cholmod"}
    momentum : bool
        Extrapolate W between iterations. The objective still never rises.
    weighted, robust : bool
        Whether to use the uncertainties, and to down-weight outliers. `robust` is on only when
        σ or λ is left to be chosen.
    tolerance, max_iterations
        The solve has converged when W changes by less than this share in an iteration.
    callback : callable
        Gets a dict of each iteration's figures, and may raise StopIteration.
    warm_start : Result or cube
    bootstrap, seed, executor
        How many replicates to draw for error bars, their seed, and where to run them.
    threads : int

    Returns
    -------
    Result
        W as `values`, with `L` and `R` beside it.
    """
    return _on_cube("relax", cube, **options)


def fista(cube: ArrayLike, **options: Any) -> Result:
    """The convex formulation, by accelerated proximal gradient.

        minimise λ‖𝒜X − b‖²/2 + ‖𝓛X‖²/2γ + ‖X‖*

    Its parameters are `lam`, `gamma` and `matricisation`. The general options are as in `relax`.
    """
    return _on_cube("fista", cube, **options)


def lbfgs(cube: ArrayLike, **options: Any) -> Result:
    """The factorised formulation, by L-BFGS.

        minimise λ‖𝒜(LRᵀ) − b‖²/2 + ‖𝓛(LRᵀ)‖²/2γ + ‖L‖²/2 + ‖R‖²/2

    Its parameters are `lam`, `gamma`, `rank` and `matricisation`. The general options are as in
    `relax`.
    """
    return _on_cube("lbfgs", cube, **options)


def smooth(cube: ArrayLike, **options: Any) -> Result:
    """Smoothness alone.

        minimise ‖𝓛W‖²   subject to ‖𝒜W − b‖ ≤ σ

    Its parameters are `sigma` and `w_step`. The general options are as in `relax`.
    """
    return _on_cube("smooth", cube, **options)


def low_rank(data: Any, **options: Any) -> Result | Completion:
    """Low rank alone, for a cube or for any matrix. With P = (‖L‖² + ‖R‖²)/2, the `form` is

    ===============  ==================================================  =========
    ``relaxed``      min P + ‖W − LRᵀ‖²/2η subject to ‖𝒜W − b‖ ≤ σ       `sigma`
    ``alternating``  min P subject to ‖𝒜(LRᵀ) − b‖ ≤ σ, by least squares  `sigma`
    ``morozov``      the same, by root finding on ``ivanov``             `sigma`
    ``ivanov``       min ‖𝒜(LRᵀ) − b‖² subject to P ≤ τ                   `tau`
    ``tikhonov``     min P + λ‖𝒜(LRᵀ) − b‖²/2                             `lam`
    ===============  ==================================================  =========

    `tau`, `lam` or `eta` implies its form. Otherwise a cube gets the paper's ``relaxed`` and a
    matrix gets ``alternating``. `rank` and the general options are as in `relax`.

    Parameters
    ----------
    data : cube, matrix with NaN for missing, SciPy sparse matrix, or (values, (rows, columns))
        A matrix given by its entries is never formed. Stored zeros are data, and repeated
        entries are repeated observations. Without `sigma`, a matrix is fitted as closely as the
        rank allows.
    shape : (rows, columns), optional
        For bare entries.

    Returns
    -------
    Result for a cube, Completion for a matrix
    """
    entries = isinstance(data, tuple) and len(data) == 2 and isinstance(data[1], tuple)
    if entries or sp.issparse(data) or (data := checks.floats("data", data)).ndim == 2:
        return complete(data, **options)
    return _on_cube("low-rank", data, **options)


def cokrige(cube: ArrayLike, *, sources: ArrayLike | None = None, **options: Any) -> Result:
    """A Gaussian process over (source, receiver) pairs, with parameters fitted to the picks.

    Parameters
    ----------
    cube, spacing, uncertainty, threads
        As in `relax`.
    sources : (source, 2 or 3) array, optional
        x, y and depth, with the first node at x = y = 0.
    covariance : dict, optional
        ``result.parameters["covariance"]`` of an earlier fit, to hold instead of fitting.
    robust : bool
        Whether to down-weight outliers. It is on by default.
    form : {"exact", "grouped"}, optional
        One solve over all picks, or one for each of many overlapping groups of sources. The
        default goes by size.
    tolerance, max_iterations, callback
        Of the conjugate gradients of the exact form.
    executor : concurrent.futures.Executor, optional
        Where the groups are solved.
    """
    return _on_cube("cokrige", cube, sources, **options)


def _on_cube(
    method: str,
    cube: ArrayLike,
    positions: ArrayLike | None = None,
    /,
    *,
    spacing: ArrayLike | None = None,
    uncertainty: ArrayLike | None = None,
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
    xyz = np.empty((count, 0)) if positions is None else checks.floats("sources", positions)
    if positions is not None and xyz.shape not in ((count, 2), (count, 3)):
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
    return interpolate(picks, grid, method=method, **options)
