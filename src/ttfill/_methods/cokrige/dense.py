"""Cholesky factors and inverses of row-major lower triangles, in place and without the GIL."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.types import Floats
from ttfill.errors import InputError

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


def factor(lower: Block, noise: Floats) -> Block:
    """The Cholesky factor of `lower` + diag(noise). To LAPACK it is an upper triangle."""
    lower.flat[:: len(lower) + 1] += noise + JITTER * lower.diagonal()
    largest = lower.diagonal().max()
    _lapack("potrf", lower, b"U", len(lower), lower, len(lower))
    if lower.dtype == np.float32 and not lower.diagonal().min() ** 2 > _SMALLEST_PIVOT * largest:
        raise _ImpreciseError
    return lower


def solve(root: Block, values: Floats) -> Floats:
    solution, size = values.astype(root.dtype), len(root)
    _lapack("potrs", root, b"U", size, 1, root, size, solution, size)
    return solution.astype(float)


def invert(root: Block) -> Block:
    """The whole inverse of the factored matrix, given zeros above the diagonal."""
    _lapack("potri", root, b"U", len(root), root, len(root))
    inverse = root + root.T
    inverse.flat[:: len(root) + 1] /= 2
    return inverse


def invert_factor(root: Block) -> Block:
    _lapack("trtri", root, b"U", b"N", len(root), root, len(root))
    return root


def last_inverse_rows(root: Block, count: int) -> Block:
    """The last rows of the factor's inverse."""
    size = len(root)
    rows = np.eye(count, size, size - count, root.dtype)
    _lapack("trtrs", root, b"U", b"N", b"N", size, count, root, size, rows, size)
    return rows


def times_transpose(rows: Block, lower: Block) -> Block:
    """rows · lowerᵀ, in place."""
    size, one = len(lower), np.ones(1, lower.dtype)
    _call(
        "blas", "trmm", lower, b"L", b"U", b"T", b"N", size, len(rows), one, lower, size, rows, size
    )
    return rows


def _lapack(name: str, like: Block, *arguments: bytes | int | Block) -> None:
    _call("lapack", name, like, *arguments, info := np.zeros(1, np.intc))
    if info[0] and like.dtype == np.float32:
        raise _ImpreciseError
    if info[0]:
        raise InputError(f"the covariance is not positive definite (LAPACK's info is {info[0]})")


def _call(library: str, name: str, like: Block, *arguments: bytes | int | Block) -> None:
    routine = _routine(library, ("s" if like.dtype == np.float32 else "d") + name)
    routine(*map(_by_reference, arguments))


def _by_reference(argument: bytes | int | Block) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.byref(ctypes.c_int(argument)) if isinstance(argument, int) else argument


@functools.cache
def _routine(library: str, name: str) -> Any:
    """From SciPy's interface for compiled code. Its Python wrappers would keep the GIL."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = {"blas": cython_blas, "lapack": cython_lapack}[library].__pyx_capi__[name]
    named = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointed = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = named(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return ctypes.CFUNCTYPE(None)(
        pointed(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    )
