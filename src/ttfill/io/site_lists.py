"""Read a separate list of stations or of sources, and give picks their positions from it."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from ttfill._data.columns import SOURCE, STATION, Columns
from ttfill._data.sites import Sites
from ttfill._utils.grouping import factorise
from ttfill._utils.messages import first_few
from ttfill.errors import InputError, warn
from ttfill.io import seismic_xml, tables
from ttfill.io.cells import Table, collect
from ttfill.io.headings import ColumnAt, Headings
from ttfill.io.text import at, decode, is_number, quote, read_bytes

_SAME_PLACE = 1e-4  # km or degrees: lists of the same stations are rounded differently
_HYPODD = {
    "station": ColumnAt(0),
    "lat": ColumnAt(1),
    "lon": ColumnAt(2),
    "elevation": ColumnAt(3, 1000),
}


def read_list(given: Any, kind: Literal["stations", "sources"], headings: Headings) -> Table:
    """A table with names and positions; for stations also a hypoDD list or an Inventory."""
    table = _load(given, kind, headings)
    label, axes = ("station", STATION) if kind == "stations" else ("source", SOURCE)
    if label not in table.columns or table.columns.keys().isdisjoint([axes["x"], axes["lon"]]):
        raise InputError(
            f"{table.file} needs the columns {label} and either lon, lat or x, y; "
            f"recognised: {', '.join(table.columns) or 'none'}"
        )
    if not table.lines.size:
        raise InputError(f"{table.file} lists no {kind}")
    table.check(*axes.values())
    table.require(label, table.columns[label].astype(str) != "", "named")
    if table.left_out:
        warn(f"{table.file}: skipped {table.left_out.total():,} rows that are commented out")
    return table


def distinct_sites(table: Table, label: str, axes: Mapping[str, str]) -> Sites:
    """The first entry for each name. A name that is listed at two places is reported."""
    listed = Sites.from_columns(table.columns[label], table.columns, axes)
    index, first = factorise(listed.name)
    moved = _differ(listed, listed[first[index]])
    if moved.any():
        row = np.argmax(moved)
        where = f"{table.counted_in}s {table.lines[first[index[row]]]} and {table.lines[row]}"
        warn(
            f"{table.file}: {label}s listed at two different places, of which the first is used: "
            f"{first_few(listed.name[moved])} (see {where})"
        )
    return listed[first]


def locate(columns: Columns, listed: Sites, label: str, axes: Mapping[str, str]) -> None:
    """Put the listed positions into the columns. Unlisted rows keep what they have, if any."""
    own = Sites.from_columns(columns[label], columns, axes)
    found = listed.join(Sites(listed.name[:1]))[listed.find(own.name)]  # -1 finds no position
    if (moved := _differ(own, found)).any():
        warn(
            f"{label}s that the picks put at a different place from their list, which is used: "
            f"{first_few(own.name[moved])}"
        )
    for axis, name in axes.items():
        if not np.isnan(getattr(listed, axis)).all():
            values = getattr(found, axis)
            columns[name] = np.where(np.isnan(values), getattr(own, axis), values)


def _differ(a: Sites, b: Sites) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):
        east = (a.lon - b.lon + 180) % 360 - 180
        steps = np.array([a.x - b.x, a.y - b.y, east, a.lat - b.lat, (a.z - b.z) / 100])
    return (np.abs(steps) > _SAME_PLACE).any(axis=0)


def _load(given: Any, kind: Literal["stations", "sources"], headings: Headings) -> Table:
    if hasattr(given, "iloc"):
        return tables.frame_table(given, kind, headings)
    if kind == "stations" and hasattr(given, "networks"):
        return seismic_xml.from_inventory(given, "the Inventory")
    raw, file = read_bytes(given), str(given)
    if kind == "stations" and seismic_xml.recognise(raw):
        return seismic_xml.from_inventory(seismic_xml.load(raw, file, "StationXML"), file)
    lines = decode(raw, file)
    header = tables.find_header(lines, kind, headings)
    if kind == "stations" and not _is_station_table(lines, header, headings):
        return collect(file, _hypodd_rows(file, lines), _HYPODD)
    if header is None:
        raise InputError(f"{file} has no header that names a source and its position")
    return tables.parse_table(file, lines, header, kind, headings)


def _is_station_table(lines: list[str], header: tables.Header | None, headings: Headings) -> bool:
    """Two known words in a title or a comment do not make a header of it."""
    if header is None:
        return False
    below = (text for text in lines[header.line :] if text.strip() and not tables.is_comment(text))
    fits = len(tables.split(next(below, ""), header.separator)) == len(header.cells)
    return headings.count(header.cells, "stations") >= 3 or (fits and header.separator != " ")


def _hypodd_rows(file: str, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The lines ``name lat lon [elevation_m]``, below any titles."""
    started = False
    for line, text in enumerate(lines, 1):
        text = text.partition(" #")[0]
        if tables.is_comment(text) or not text.strip(" \t,;"):
            continue
        for separator in " ;,":
            cells = tables.split(text, separator)
            if 3 <= len(cells) <= 4 and is_number(cells[1]) and is_number(cells[2]):
                started = True
                yield line, [*cells, ""]
                break
        else:
            if started or sum(map(is_number, text.split()[1:])) >= 2:
                raise at(file, line, f"expected 'name lat lon [elevation_m]', not {quote(text)}")
    if not started:
        raise InputError(
            f"{file} has no lines like 'name lat lon [elevation_m]', "
            "and no header that names a station and its position"
        )
