"""Dense algebra on the lower triangles of covariance blocks, in place."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.kernels import dense_blocks

Block: TypeAlias = NDArray[Any]  # in single or double precision

JITTER = 1e-9  # of the prior variance; keeps a block positive definite whatever the noise
_SMALLEST_PIVOT = 1e-5  # of the variance; single precision then leaves it two digits or more

T = TypeVar("T")


class _ImpreciseError(Exception):
    """A block in single precision is too close to singular."""


def in_enough_precision(work: Callable[[type], T], precision: type) -> T:
    """``work(precision)``, done again in double precision if single does not do."""
    try:
        return work(precision)
    except _ImpreciseError:
        return work(np.float64)


def solve(lower: Block, noise: Floats, values: Floats) -> Floats:
    """K⁻¹·values, for K = `lower` + diag(noise)."""
    largest, solution = _add_noise(lower, noise), values.astype(lower.dtype)
    _check(lower, dense_blocks.solve(lower, solution), largest)
    return solution.astype(float)


def whitener(lower: Block, noise: Floats) -> Block:
    """The lower triangle W for which WᵀW = K⁻¹."""
    largest = _add_noise(lower, noise)
    _check(lower, dense_blocks.whiten(lower), largest)
    return lower


def weights(whitener: Block, values: Floats) -> Floats:
    """K⁻¹·values."""
    return np.asarray(whitener @ values.astype(whitener.dtype) @ whitener, float)


def inverse(whitener: Block) -> Block:
    """The whole of K⁻¹."""
    dense_blocks.gram(whitener)
    return whitener


def packed_inverse(lower: Block, noise: Floats) -> Floats:
    """The rows of K⁻¹'s lower triangle, one after another. Single precision would not hold it."""
    whole = inverse(whitener(lower, noise).astype(float, copy=False))
    return np.asarray(whole[np.tri(len(whole), dtype=bool)])


def explained(rows: Block, whitener: Block) -> Block:
    """kᵀK⁻¹k for each row k."""
    dense_blocks.times_transpose(rows, whitener)
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _add_noise(lower: Block, noise: Floats) -> float:
    """Returns the largest variance."""
    lower.flat[:: len(lower) + 1] += noise + JITTER * lower.diagonal()
    return float(lower.diagonal().max())


def _check(block: Block, definite: bool, largest: float) -> None:
    """The diagonal now holds the inverse roots of the pivots."""
    if block.dtype == np.float32 and not (
        definite and block.diagonal().max() < (_SMALLEST_PIVOT * largest) ** -0.5
    ):
        raise _ImpreciseError
    if not definite:
        raise InputError("the covariance is not positive definite")
