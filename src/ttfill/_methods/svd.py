"""Singular vectors by way of the smaller Gram matrix, which is two to three times faster."""

from typing import Any

import numpy as np

from ttfill._utils.types import Floats

_EXACT_UP_TO = 400  # rows or columns; beyond that, a start need not be an exact SVD
_POWER_STEPS = 6
# A column of zeros would stay zero for ever, so every singular value is raised to this share.
_SEED = 1e-4
_REGROWTH = 0.03


def leading_factors(matrix: Any, rank: int) -> tuple[Floats, Floats]:
    """U√Σ and V√Σ of the truncated SVD of a dense or sparse matrix."""
    if matrix.shape[0] < matrix.shape[1]:
        right, left = leading_factors(matrix.T, rank)
        return left, right
    if matrix.shape[1] <= _EXACT_UP_TO:
        gram = matrix.T @ matrix
        squares, v = np.linalg.eigh(gram if isinstance(gram, np.ndarray) else gram.toarray())
    else:
        basis = np.random.default_rng(0).standard_normal((matrix.shape[1], rank + 8))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(matrix.T @ (matrix @ basis))[0]
        image = matrix @ basis
        squares, rotation = np.linalg.eigh(image.T @ image)
        v = basis @ rotation
    squares, v = squares[::-1][:rank], np.ascontiguousarray(v[:, ::-1][:, :rank])
    if squares[0] <= 0:
        return np.zeros((matrix.shape[0], rank)), np.zeros_like(v)
    root = np.maximum(squares, _SEED**2 * squares[0]) ** 0.25
    return np.ascontiguousarray(matrix @ v) / root, v * root


def shrink(matrix: Floats, threshold: float) -> tuple[Floats, float]:
    """Lower every singular value by `threshold`: the prox of the nuclear norm, and its norm."""
    if matrix.shape[0] < matrix.shape[1]:
        shrunk, norm = shrink(matrix.T, threshold)
        return shrunk.T, norm
    gram = matrix.T @ matrix
    # Squaring blurs singular values below √ε of the largest; a threshold near there needs an SVD.
    if threshold**2 < 1e-12 * np.trace(gram):
        u, values, vt = np.linalg.svd(matrix, full_matrices=False)
        values = np.maximum(values - threshold, 0)
        return (u * values) @ vt, float(values.sum())
    squares, v = np.linalg.eigh(gram)
    kept = squares > threshold**2
    values, v = np.sqrt(squares[kept]), v[:, kept]
    return (matrix @ v * (1 - threshold / values)) @ v.T, float(np.sum(values - threshold))


def balance(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The factors of the same product with the least ‖L‖² + ‖R‖²."""
    (p, a), (q, b) = np.linalg.qr(left), np.linalg.qr(right)
    u, values, vt = np.linalg.svd(a @ b.T)
    return p @ (u * np.sqrt(values)), q @ (vt.T * np.sqrt(values))


def reseed(left: Floats, right: Floats, unexplained: Any) -> tuple[Floats, Floats]:
    """The factors, with columns that have died out turned to the top directions of `unexplained`.

    A column of zeros is a saddle point, where a solver would stay and call itself converged.
    """
    left, right = balance(left, right)
    seeds = [_REGROWTH * seed for seed in leading_factors(unexplained, left.shape[1])]
    if dead := np.count_nonzero(np.linalg.norm(right, axis=0) < np.linalg.norm(seeds[1][:, 0])):
        left[:, -dead:], right[:, -dead:] = (seed[:, :dead] for seed in seeds)
    return left, right
