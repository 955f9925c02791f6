"""Read a table from delimited text or a DataFrame, finding its header and its separator."""

import csv
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ttfill._data.columns import LABELS, labels, require_pairs
from ttfill._utils import checks
from ttfill.errors import InputError, warn
from ttfill.io.cells import TEXT, Table, collect
from ttfill.io.headings import ColumnAt, Headings, Kind
from ttfill.io.text import at, is_number, quote

_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = ("#", "%", "```")
_HEADER_WITHIN = 200
_TOTALS = {"total", "totals", "grand total", "sum"}
_MOST_KM = {"elevation": 12, "source_depth": 800}


class Header(NamedTuple):
    """A table's headings, the number of their line, and what separates them."""

    cells: list[str]
    line: int
    separator: str


def find_header(lines: list[str], kind: Kind, headings: Headings) -> Header | None:
    """The row that best names the columns. It may be a comment, or lie below titles."""
    head = list(islice(((n, t) for n, t in enumerate(lines, 1) if t.strip()), _HEADER_WITHIN))
    best, header = (False, 0, False), None
    for i, (line, text) in enumerate(head):
        for separator in _SEPARATORS:
            cells = split(text.lstrip("#% "), separator)
            if (named := headings.count(cells, kind)) < 2:
                continue
            below = next((t for _, t in head[i + 1 :] if not is_comment(t)), text)
            score = (len(split(below, separator)) == len(cells), named, not is_comment(text))
            if score > best:
                best, header = score, Header(cells, line, separator)
    return header


def parse_table(
    file: str, lines: list[str], header: Header, kind: Kind, headings: Headings
) -> Table:
    """The columns that we know among those below a `header`."""
    where = f"{file}, line {header.line}"
    fields = headings.match(header.cells, kind, where)
    left_out: Counter[str] = Counter()
    table = collect(file, _rows(file, lines, header, left_out), fields)
    table.left_out = left_out
    for name in ("source", "station"):
        names = table.columns.get(name, np.empty(0))
        if names.size > 1 and names[-1].lower() in _TOTALS and names[-1] not in names[:-1]:
            raise at(file, table.lines[-1], "this looks like a row of totals; remove it")
    return _tidy(table, fields)


def frame_table(frame: Any, kind: Kind, headings: Headings) -> Table:
    """The columns that we know in a DataFrame, its named index among them."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    file = f"the DataFrame of {kind}"
    fields = headings.match([str(heading) for heading in frame.columns], kind, file)
    columns = {}
    for name, (position, per_unit) in fields.items():
        series = frame.iloc[:, position]
        if name in TEXT:
            columns[name] = labels(name, series if name in LABELS else series.astype(object))
        elif series.dtype.kind == "M":
            raise InputError(f"{file}: {name} must hold numbers, not dates")
        elif series.dtype.kind == "m":
            columns[name] = checks.floats(name, series.dt.total_seconds())
        else:
            columns[name] = checks.floats(name, series.mask(series.isna())) / (per_unit or 1)
    return _tidy(Table(file, np.arange(len(frame)), columns, counted_in="row"), fields)


def is_comment(line: str) -> bool:
    """Whether a line is a comment."""
    return line.lstrip().startswith(_COMMENT)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. A space as `separator` stands for any run of white space."""
    if separator == " ":
        if '"' not in line:
            return line.split()
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _records(file: str, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """The cells below the header, by line. Only quotes need the slower `csv` module."""
    separator = header.separator
    numbered = islice(enumerate(lines, 1), header.line, None)
    for line, text in numbered:
        if '"' not in text or separator == " " or is_comment(text):
            yield line, split(text, " ") if separator == " " else text.split(separator)
            continue
        # A quoted cell may run on over further lines, which the reader then takes from us.
        more = _continued(text, numbered)
        try:
            yield line, next(csv.reader(more, delimiter=separator, skipinitialspace=True))
        except (csv.Error, EOFError):
            raise at(file, line, "a quotation mark is never closed") from None


def _continued(first: str, rest: Iterator[tuple[int, str]]) -> Iterator[str]:
    yield first + "\n"
    for _, text in rest:
        yield text + "\n"
    raise EOFError


def _rows(
    file: str, lines: list[str], header: Header, left_out: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    """The rows of data, each at least as wide as the named columns."""
    width = max(i for i, cell in enumerate(header.cells, 1) if cell.strip())
    for line, cells in _records(file, lines, header):
        if is_comment(lines[line - 1]):
            if len(cells) == len(header.cells) and 2 * sum(map(is_number, cells)) >= width:
                left_out["commented out"] += 1
        elif not any(map(str.strip, cells)) or cells == header.cells:  # files joined with cat
            continue
        elif len(cells) < width or any(map(str.strip, cells[len(header.cells) :])):
            raise at(
                file,
                line,
                f"found {len(cells)} fields in {quote(lines[line - 1])}, "
                f"but the header on line {header.line} has {len(header.cells)}",
            )
        else:
            yield line, cells


def _tidy(table: Table, fields: Mapping[str, ColumnAt]) -> Table:
    """Forget columns with nothing in them, and settle units that the headings leave open."""
    columns = table.columns
    if not table.lines.size:
        raise InputError(f"{table.file} has no rows of data")
    try:
        require_pairs(columns)
    except InputError as error:
        raise InputError(f"{table.file}: {error}") from None
    for name in ("station", "phase", "residual", "travel_time", "uncertainty", "weight"):
        if name in columns:
            column = columns[name]
            if (column.astype(str, copy=False) == "" if name in TEXT else np.isnan(column)).all():
                del columns[name]
    # Beside x and y a height may share their unit, whatever that is; beside degrees it cannot.
    on_earth = columns.keys().isdisjoint(["x", "source_x"])
    for name, most in _MOST_KM.items():
        unstated = on_earth and name in fields and fields[name].per_unit is None
        if unstated and (np.abs(columns[name]) > most).any():
            warn(
                f"{table.file}: {name} goes beyond {most} km, so it was taken to be in metres; "
                f"head the column {name}_m or {name}_km to say which"
            )
            columns[name] = columns[name] / 1000
    return table
