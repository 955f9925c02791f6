"""Argument checks. Each returns the clean value, or raises an error that names the argument."""

import functools
import importlib
import inspect
import math
import operator
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from ttfill._utils.messages import nearest_word
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


def floats(name: str, value: Any) -> Floats:
    """A float64 copy in C order, with masked entries as NaN and durations in seconds."""
    try:
        kind = getattr(getattr(value, "dtype", None), "kind", None) or np.asarray(value).dtype.kind
        if kind in "cM":
            raise TypeError("complex values" if kind == "c" else "dates")
        seconds = np.asarray(value) / np.timedelta64(1, "s") if kind == "m" else value
        array = np.array(seconds, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from None
    if hasattr(value, "filled"):
        array[np.ma.getmaskarray(value)] = np.nan
    return array


def require(name: str, values: NDArray[Any], good: Flags, rule: str) -> None:
    """Raise, quoting the first offender, unless every entry is `good`."""
    if not good.all():
        bad = np.argwhere(~np.atleast_1d(good))
        first = tuple(bad[0].tolist())
        others = f" and {len(bad) - 1:,} more" if len(bad) > 1 else ""
        raise InputError(
            f"{name} must be {rule}: found {np.atleast_1d(values)[first]} "
            f"at index {first[0] if len(first) == 1 else first}{others}"
        )


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """Floats of exactly this shape."""
    array = floats(name, value)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def column(name: str, value: Any, size: int) -> Floats:
    """`size` finite floats."""
    array = shaped(name, value, (size,))
    require(name, array, np.isfinite(array), "finite")
    return array


def weights(uncertainty: Any, size: int) -> Floats:
    """The reciprocals of `size` positive uncertainties, or ones for None."""
    if uncertainty is None:
        return np.ones(size)
    array = column("uncertainty", uncertainty, size)
    require("uncertainty", array, array > 0, "positive")
    for extreme in (array.min(), array.max()):
        magnitude("uncertainty", extreme)
    return 1 / array


def indices(name: str, value: Any, size: int, kind: type = np.intp) -> Indices:
    """A vector of whole numbers from 0 to `size` - 1."""
    array = np.asarray(value)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a vector of whole numbers")
    require(name, array, (array >= 0) & (array < size), f"from 0 to {size - 1}")
    return array.astype(kind)


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """A finite number above zero, or at zero if `zero` allows it."""
    try:
        clean = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(clean) or clean < 0 or (clean == 0 and not zero):
        rule = "zero or positive" if zero else "positive"
        raise InputError(f"{name} must be finite and {rule}, not {clean:g}")
    magnitude(name, clean)
    return clean


def magnitude(name: str, size: float) -> None:
    """Raise for a size that no choice of units explains, and whose powers would overflow."""
    if size and not 1e-30 <= size <= 1e30:
        raise InputError(f"{name} must be from 1e-30 to 1e30 in size, not {size:g}")


def count(name: str, value: Any, *, least: int = 1) -> int:
    """A whole number of at least `least`, capped at what a C int holds."""
    try:
        clean = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if clean < least:
        raise InputError(f"{name} must be at least {least}, not {clean}")
    return min(clean, 2**31 - 1)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}")
    return value


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs the extra ttfill[{name}] ({error})") from error


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely looks like them."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def known_options(method: str, given: Collection[str], allowed: Collection[str]) -> None:
    """Raise if an option is not one of the method's."""
    for name in given:
        if name not in allowed:
            meant = nearest_word(str(name), allowed)
            advice = f"did you mean {meant}? It has" if meant else "it has"
            raise InputError(f"{name} is no option of {method}; {advice} {', '.join(allowed)}")


def keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make an unknown keyword an `InputError` that lists the known ones. None counts as unsaid."""
    known = inspect.signature(function).parameters
    options = [name for name, part in known.items() if part.kind is part.KEYWORD_ONLY]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in [name for name in kwargs if name not in known]:
            if kwargs.pop(name) is not None:
                known_options(owner, [name], options)
        return function(*args, **kwargs)

    return checked


def observed(name: str, value: Any, mask: Flags) -> Floats | None:
    """The entries of `value` where `mask` is set, after broadcasting; None stays None."""
    if value is None:
        return None
    array = floats(name, value)
    try:
        return np.broadcast_to(array, mask.shape)[mask]
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}, which does not fit {mask.shape}"
        ) from None


def entries(rows: Any, columns: Any, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The rows and the columns of some entries of a matrix."""
    i = indices("rows", rows, shape[0], np.int32)
    j = indices("columns", columns, shape[1], np.int32)
    if len(i) != len(j):
        raise InputError(f"rows has {len(i):,} entries, but columns has {len(j):,}")
    return i, j
