"""The columns that we know in a DataFrame, and the tidying that every table gets."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ttfill._data.columns import LABELS, Columns, align, labels, require_pairs
from ttfill._data.phases import wave
from ttfill._data.tables.cells import to_flag
from ttfill._data.tables.clock import moments
from ttfill._data.tables.headings import UNITS, ColumnAt, Headings, Kind, split_unit
from ttfill._data.tables.table import TEXT, NoPicksError, Table
from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn

_OPTIONAL = (
    *("station", "phase", "network", "channel", "residual", "travel_time", "arrival_time"),
    *("uncertainty", "weight", "weight_class"),
)
_KM_RANGE = {"elevation": (-12, 9), "source_depth": (-800, 800), "burial": (-12, 12)}
_NO_UNIT = re.compile(
    r"|nan|none|na|utc|units?|text|name|id|code|dd|[news]|deg(rees?)? ?(north|east|[ne])"
)


def frame_table(
    frame: Any,
    kind: Kind,
    headings: Headings,
    instead: Mapping[str, Any] | None = None,
    file: str = "",
) -> Table:
    """The columns of a DataFrame and of its index. Those in `instead` replace or remove them."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    if named or (kind == "stations" and frame.index.inferred_type == "string"):
        frame = frame.reset_index(allow_duplicates=True)
    file, instead = file or f"the DataFrame of {kind}", instead or {}
    cells, lines = [str(heading) for heading in frame.columns], np.arange(len(frame))
    if len(frame) and (with_units := add_units(cells, list(map(str, frame.iloc[0])))):
        cells, frame, lines = with_units, frame.iloc[1:], lines[1:]
    fields = {k: v for k, v in headings.match(cells, kind, file).items() if k not in instead}
    columns: Columns = {}
    for name, (position, per_unit, *_) in fields.items():
        series = frame.iloc[:, position]
        if name in TEXT:
            columns[name] = labels(name, series if name in LABELS else series.astype(object))
        else:
            columns[name] = _numbers(file, name, series, per_unit or 1)
    if instead:
        columns = align(columns | dict(instead))
    return tidy(Table(file, lines, columns, counted_in="row"), fields)


def add_units(headings: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """The headings with their units behind them, if `row` is a row of units."""
    words = [re.sub(r"[\W_]+", " ", cell.replace("°", "deg")).strip().lower() for cell in row]
    stated = [word in UNITS or cell.strip() == "-" for word, cell in zip(words, row, strict=True)]
    if not all(word in UNITS or _NO_UNIT.fullmatch(word) for word in words) or not any(stated):
        return None
    return [
        f"{heading} ({word})" if word in UNITS and split_unit(heading)[1] is None else heading
        for heading, word in zip(headings, [*words, *[""] * len(headings)], strict=False)
    ]


def tidy(table: Table, fields: Mapping[str, ColumnAt]) -> Table:
    """Forget columns with nothing in them, and settle units that the headings leave open."""
    columns = table.columns
    if not len(table):
        raise NoPicksError(f"{table.file} has no rows of data")
    try:
        require_pairs(columns)
    except InputError as error:
        raise InputError(f"{table.file}: {error}") from None
    for name in columns.keys() & _OPTIONAL:
        if (table.text(name) == "" if name in TEXT else np.isnan(columns[name])).all():
            del columns[name]
    table.guessed = frozenset(name for name in fields if fields[name].guessed and name in columns)
    if "phase" in table.guessed and not any(map(wave, set(columns["phase"].tolist()))):
        del columns["phase"]  # a "type" of event, or of picker
    if "source" in fields and fields["source"].of_shots:
        columns["fixed"] = np.nan_to_num(table.numbers("fixed"), nan=1.0)
    # Beside x and y a height may share their unit, whatever that is; beside degrees it cannot.
    on_earth = (
        "lon" in columns or "source_lon" in columns or columns.keys().isdisjoint(["x", "source_x"])
    )
    for name in _KM_RANGE:
        if (
            on_earth
            and name in fields
            and fields[name].per_unit is None
            and _in_metres(name, columns[name])
        ):
            warn(
                f"{table.file}: {name} is too large for km, so it was taken to be in metres; "
                f"head the column {name}_m or {name}_km to say which"
            )
            columns[name] = columns[name] / 1000
    return table


def _in_metres(name: str, heights: Floats) -> bool:
    low, high = _KM_RANGE[name]
    known = heights[np.isfinite(heights)]
    # A few whole metres are a network on the coast, and not one on the highest mountains.
    whole = name != "source_depth" and (known == known.round()).all() and (known >= 5).any()
    return bool(whole or (known < low).any() or (known > high).any())


def _numbers(file: str, name: str, series: Any, per_unit: float) -> Floats:
    if series.dtype.kind == "m":
        return checks.floats(name, series.dt.total_seconds())
    if name == "arrival_time" and series.dtype.kind not in "fiu":
        cells = labels(name, series.astype(object)).astype(str)
        times = moments(cells)
        rule = "a time such as 2020-01-31T23:59:58.7"
        checks.require(f"{file}: {name}", cells, np.isfinite(times) | (cells == ""), rule)
        return times / per_unit
    if name == "fixed" and series.dtype.kind not in "fiub":
        cells = labels(name, series.astype(object)).astype(str)
        flags = [to_flag(cell) for cell in cells.tolist()]
        read = np.array([flag is not None for flag in flags])
        checks.require(f"{file}: {name}", cells, read, "true or false")
        return np.array(flags, float)
    if series.dtype.kind == "M":
        raise InputError(f"{file}: {name} must hold numbers, not dates")
    return checks.floats(name, series.mask(series.isna())) / per_unit
