"""Cholesky factors and inverses of row-major lower triangles, in place."""

import numpy as np
from scipy.linalg import lapack

from ttfill._utils.types import Floats
from ttfill.errors import InputError

JITTER = 1e-9  # of the prior variance; keeps a block positive definite whatever the noise


def factor(lower: Floats, noise: Floats) -> Floats:
    """The Cholesky factor of `lower` + diag(noise). To LAPACK it is an upper triangle."""
    lower.flat[:: len(lower) + 1] += noise + JITTER * lower.diagonal()
    return _checked(*lapack.dpotrf(lower.T, overwrite_a=True, clean=False))


def solve(root: Floats, values: Floats) -> Floats:
    return _checked(*lapack.dpotrs(root.T, values)).T


def invert(root: Floats) -> Floats:
    """The lower triangle of the factored matrix's inverse."""
    return _checked(*lapack.dpotri(root.T, overwrite_c=True))


def invert_factor(root: Floats) -> Floats:
    return _checked(*lapack.dtrtri(root.T, overwrite_c=True))


def last_inverse_rows(root: Floats, count: int) -> Floats:
    """The last rows of the factor's inverse."""
    units = np.eye(count, len(root), len(root) - count)
    return _checked(*lapack.dtrtrs(root.T, units.T, overwrite_b=True))


def _checked(result: Floats, info: int) -> Floats:
    if info:
        raise InputError(f"the covariance is not positive definite (LAPACK's info is {info})")
    return np.asarray(result.T)
