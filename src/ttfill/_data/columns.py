"""The columns of a table of picks: their names, and what each may hold."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ttfill._utils import checks
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Flags, Names
from ttfill.errors import InputError

Columns: TypeAlias = dict[str, NDArray[Any]]

# Each kind of site's columns, under the names that `Sites` gives them.
STATION = {"x": "x", "y": "y", "lon": "lon", "lat": "lat", "z": "elevation"}
SOURCE = {axis: f"source_{axis}" for axis in ("x", "y", "lon", "lat")}
SOURCE |= {"z": "source_depth", "fixed": "fixed"}
VALUES = ("residual", "travel_time")
LABELS = ("source", "station", "phase")
COLUMNS = (*LABELS, *STATION.values(), *SOURCE.values(), *VALUES, "uncertainty")

POSITIONS = (("x", "y"), ("lon", "lat"))
_PAIRS = (*POSITIONS, ("source_x", "source_y"), ("source_lon", "source_lat"))
_DEGREES = {"lon": 360, "lat": 90, "source_lon": 360, "source_lat": 90}
_MISSING = {"None", "nan", "<NA>", "NaT"}


def labels(name: str, value: Any) -> Names:
    """A copy as integers if all are whole numbers, or else as text with "" for missing."""
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"{name} must be a flat list of names or numbers") from None
    if np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.array(None), array)
    if array.dtype.kind in "iuU":
        return array
    items = [item if isinstance(item, str) else _label(item) for item in array.ravel().tolist()]
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return np.array(items, dtype=np.int64).reshape(array.shape)
    longest = max(map(len, map(str, items)))
    require_memory(4 * longest * len(items), f"{name} of {longest:,} characters", "shorten it")
    return np.array(items, dtype=np.str_).reshape(array.shape)


def _label(item: Any) -> int | str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    if isinstance(item, int | np.integer) or (isinstance(item, float) and item.is_integer()):
        return int(item)
    return "" if str(item) in _MISSING else str(item)


def align(given: Mapping[str, Any]) -> Columns:
    """Copies of the columns that are not None, with scalars repeated to the common length."""
    columns = {
        name: labels(name, value) if name in LABELS else checks.floats(name, value)
        for name, value in given.items()
        if value is not None
    }
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    first, rows = next(iter(lengths.items()), ("", 1))
    for name, column in columns.items():
        if column.ndim > 1:
            raise InputError(f"{name} must be one-dimensional, not of shape {column.shape}")
        if column.ndim and len(column) != rows:
            raise InputError(f"{name} has {len(column):,} entries, but {first} has {rows:,}")
    return {name: v if v.ndim else np.full(rows, v) for name, v in columns.items()}


def require_pairs(columns: Mapping[str, Any]) -> None:
    """Raise if half of a position is given without its other half."""
    for pair in _PAIRS:
        for given, absent in (pair, pair[::-1]):
            if given in columns and absent not in columns:
                raise InputError(f"{given} is given without {absent}")


def valued_rows(columns: Columns) -> Flags:
    """The rows that have a value, once they have been checked as picks."""
    require_pairs(columns)
    if "source" not in columns:
        raise InputError("picks need a source")
    if "x" not in columns and "lon" not in columns:
        raise InputError("picks need a position: x and y, or lon and lat")
    if not columns.keys() & VALUES:
        raise InputError("picks need a value: residual or travel_time")
    valued = np.zeros(len(columns["source"]), dtype=bool)
    for name in VALUES:
        if name in columns and not valued.any():
            valued = ~np.isnan(columns[name])
    if not valued.any():
        raise InputError("there are no picks" + (" with a value" if valued.size else ""))
    for name, column in columns.items():
        good, rule = allowed(name, column)
        checks.require(name, column, good | ~valued, rule)
    return valued


def allowed(name: str, column: NDArray[Any]) -> tuple[Flags, str]:
    """Which entries of a column a pick may have, and the rule in words."""
    if name in LABELS:
        return (column.astype(np.str_, copy=False) != "") | (name == "station"), "named"
    if name == "uncertainty":
        return np.isfinite(column) & (column > 0), "finite and positive"
    if name == "fixed":
        return np.isin(column, (0, 1)) | np.isnan(column), "true or false, or 1 or 0"
    good, rule = np.isfinite(column), "finite"
    if name in _DEGREES:
        good, rule = np.abs(column) <= _DEGREES[name], f"within ±{_DEGREES[name]}°"
    if not any(name in pair for pair in POSITIONS):
        good |= np.isnan(column)
    return good, rule
