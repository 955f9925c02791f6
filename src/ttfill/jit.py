"""The kernels, for use inside ``@numba.njit`` functions. These wrappers check sizes and call them.

The `compiled` attribute of a prepared solver or of `operators.Normal` can be passed to a jitted
function, where ``compiled.call(values, out)`` fills `out` and returns a `Status`. A solver's also
has ``compiled.scores(out)`` and ``compiled.reweigh(residuals)``. Its `call` and `reweigh` take one
more argument, `use`, which is an array of flags for the picks that take part.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils

from ttfill._utils.types import Floats, Indices
from ttfill.kernels.compiled import Status

__all__ = ["Status", "band_solve", "multiplier", "sampled_adjoint", "sampled_product"]

_POINTER, _SIZE, _INT, _DOUBLE = ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int, ctypes.c_double


def _kernel(module: str, name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    address = extending.get_cython_function_address(f"ttfill.kernels.{module}", name)
    return ctypes.CFUNCTYPE(result, *arguments)(address)


_call = _kernel("compiled", "call_address", _INT, _POINTER, _POINTER, _SIZE, _POINTER, _SIZE)
_scores = _kernel("solver", "scores_address", _INT, _POINTER, _POINTER, _SIZE)
_reweigh = _kernel("solver", "reweigh_address", _INT, _POINTER, _POINTER, _POINTER, _SIZE)
_solve = _kernel("solver", "solve_address", _INT, *[_POINTER] * 3, _SIZE, _POINTER, _SIZE)
_real_band = _kernel("banded", "solve_real", None, _POINTER, _SIZE, _SIZE, _POINTER)
_complex_band = _kernel("banded", "solve_complex", None, _POINTER, _SIZE, _SIZE, _POINTER)
_SAMPLED = (None, _POINTER, _POINTER, _SIZE, _SIZE, _POINTER, _POINTER, _POINTER, _INT)
_product = _kernel("sampled", "sampled_product", *_SAMPLED)
_adjoint = _kernel("sampled", "sampled_adjoint", *_SAMPLED)
_multiplier = _kernel(
    "rootfind", "diagonal_multiplier", _DOUBLE, _POINTER, _POINTER, _SIZE, _DOUBLE, _DOUBLE, _DOUBLE
)


def _jitted(function: Any) -> Any:
    return numba.njit(nogil=True)(function)


@_jitted
def _flat(array: Any) -> Any:
    return np.ascontiguousarray(np.asarray(array, np.float64)).reshape(-1)


@_jitted
def band_solve(band: Any, x: Any) -> Any:
    """A⁻¹x for a symmetric A, real or complex, whose real part is positive definite.

    Row i of `band` holds A's row i from the band's left edge up to the diagonal.

    Parameters
    ----------
    band : (size, width) array
    x : (size,) array

    Returns
    -------
    array

    Examples
    --------
    >>> ttfill.jit.band_solve(np.array([[0.0, 2.0], [1.0, 3.0]]), np.array([3.0, 4.0]))
    array([1., 1.])
    """
    size, width = band.shape
    if x.shape != (size,) or not width:
        raise ValueError("band and x must have the same number of rows")
    kind = (band[:0, 0] + x[:0] + np.zeros(0)).dtype  # float64 or complex128
    factor, solution = band.astype(kind).ravel(), x.astype(kind)
    if np.iscomplexobj(solution):
        _complex_band(factor.ctypes, size, width - 1, solution.ctypes)
    else:
        _real_band(factor.ctypes, size, width - 1, solution.ctypes)
    return solution


@_jitted
def _pattern(start: Any, column: Any, width: int) -> Any:
    first, columns = start.astype(np.intp).ravel(), column.astype(np.int32).ravel()
    if start.ndim != 1 or (first != start.ravel()).any() or (columns != column.ravel()).any():
        raise ValueError("start and column must be vectors of whole numbers")
    if not len(first) or first[0] or first[-1] != len(columns) or (first[1:] < first[:-1]).any():
        raise ValueError("start must rise from 0 to the number of entries")
    if (columns < 0).any() or (columns >= width).any():
        raise ValueError("a column is out of range")
    return first, columns


@_jitted
def sampled_product(start: Indices, column: Indices, left: Floats, right: Floats) -> Floats:
    """LRᵀ at the entries of a CSR pattern (its ``indptr`` and ``indices``).

    Parameters
    ----------
    start, column : array of int
        The pattern.
    left, right : (rows, rank) and (columns, rank) arrays

    Returns
    -------
    array
        One value for each entry.

    Examples
    --------
    >>> start, column, factor = np.array([0, 1, 2]), np.array([1, 1]), np.array([[2.0], [3.0]])
    >>> ttfill.jit.sampled_product(start, column, factor, factor)
    array([6., 9.])
    """
    (rows, rank), (width, right_rank) = left.shape, right.shape
    if len(start) != rows + 1 or right_rank != rank:
        raise ValueError("start, left and right do not fit together")
    first, columns = _pattern(start, column, width)
    out, a, b = np.empty(len(columns)), _flat(left), _flat(right)
    _product(first.ctypes, columns.ctypes, rows, rank, a.ctypes, b.ctypes, out.ctypes, 1)
    return out


@_jitted
def sampled_adjoint(start: Indices, column: Indices, values: Floats, right: Floats) -> Floats:
    """ER, for the CSR matrix E that holds `values`.

    Parameters
    ----------
    start, column, values : array
        The ``indptr``, ``indices`` and ``data`` of E.
    right : (columns, rank) array

    Returns
    -------
    (rows, rank) array

    Examples
    --------
    >>> start, column, right = np.array([0, 1]), np.array([1]), np.array([[2.0], [3.0]])
    >>> ttfill.jit.sampled_adjoint(start, column, np.array([10.0]), right)
    array([[30.]])
    """
    if values.size != column.size:
        raise ValueError("values and column differ in length")
    rows, (width, rank) = len(start) - 1, right.shape
    first, columns = _pattern(start, column, width)
    out, a, b = np.empty((rows, rank)), _flat(values), _flat(right)
    _adjoint(first.ctypes, columns.ctypes, rows, rank, a.ctypes, b.ctypes, out.ctypes, 1)
    return out


@_jitted
def multiplier(gap: Floats, gain: Floats, sigma: float, limit: float) -> float:
    """The smallest λ up to `limit` with ‖gap / (1 + λ·gain)‖ ≤ σ.

    Parameters
    ----------
    gap, gain : array
    sigma, limit : float

    Returns
    -------
    float

    Examples
    --------
    >>> round(ttfill.jit.multiplier(np.array([3.0, 4.0]), np.ones(2), 1.0, 1e9), 6)
    4.0
    """
    a, b = _flat(gap), _flat(gain)
    if len(a) != len(b):
        raise ValueError("gap and gain differ in size")
    return float(_multiplier(a.ctypes, b.ctypes, len(a), sigma, 0.0, limit))


class _CompiledType(types.Type):  # type: ignore[misc]
    """A borrowed `kernels.compiled.Compiled`; the caller's reference keeps it alive."""


class _SolverType(_CompiledType):
    """Likewise a `kernels.solver.Solver`."""


COMPILED, SOLVER = _CompiledType("ttfill.Compiled"), _SolverType("ttfill.Solver")
for _type in (_CompiledType, _SolverType):
    extending.register_model(_type)(extending.models.OpaqueModel)
extending.unbox(_CompiledType)(lambda _, value, unboxer: extending.NativeValue(value))


def _address_of(context: Any, compiled: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], cgutils.voidptr_t)

    return types.voidptr(compiled), generate


_address = extending.intrinsic(_address_of)


def _require_plain(array: Any, *, written: bool = False) -> None:
    if not isinstance(array, types.Array) or (array.dtype, array.layout) != (types.float64, "C"):
        raise numba.TypingError("values and out must be float64 arrays in C order")
    if written and not array.mutable:
        raise numba.TypingError("out must be writable")


def _flags_given(use: Any) -> bool:
    if use is None or isinstance(use, types.NoneType | types.Omitted):
        return False
    if not isinstance(use, types.Array) or (use.dtype, use.layout) != (types.boolean, "C"):
        raise numba.TypingError("use must be an array of bool in C order")
    return True


@_jitted
def _picks(values: Any, use: Any) -> Any:
    """A size that the kernel refuses, unless there is a flag for each value."""
    return values.size if use.size == values.size else -1


# Numba compares these signatures with those of the lambdas, annotations and all.
def _overload_call(compiled, values, out, use=None):  # type: ignore[no-untyped-def]
    _require_plain(values)
    _require_plain(out, written=True)
    if not _flags_given(use):
        return lambda compiled, values, out, use=None: _call(
            _address(compiled), values.ctypes, values.size, out.ctypes, out.size
        )
    if not isinstance(compiled, _SolverType):
        raise numba.TypingError("only a prepared solver takes use")
    return lambda compiled, values, out, use=None: _solve(
        _address(compiled), values.ctypes, use.ctypes, _picks(values, use), out.ctypes, out.size
    )


def _overload_scores(compiled, out):  # type: ignore[no-untyped-def]
    _require_plain(out, written=True)
    return lambda compiled, out: _scores(_address(compiled), out.ctypes, out.size)


def _overload_reweigh(compiled, values, use=None):  # type: ignore[no-untyped-def]
    _require_plain(values)
    if not _flags_given(use):
        return lambda compiled, values, use=None: _reweigh(
            _address(compiled), values.ctypes, 0, values.size
        )
    return lambda compiled, values, use=None: _reweigh(
        _address(compiled), values.ctypes, use.ctypes, _picks(values, use)
    )


extending.overload_method(_CompiledType, "call")(_overload_call)
extending.overload_method(_SolverType, "scores")(_overload_scores)
extending.overload_method(_SolverType, "reweigh")(_overload_reweigh)
