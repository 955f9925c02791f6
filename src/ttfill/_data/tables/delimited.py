"""Read a table from delimited text, finding its header and its separator."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ttfill._data.tables.cells import collect, is_number
from ttfill._data.tables.frames import add_units, tidy
from ttfill._data.tables.headings import Headings, Kind
from ttfill._data.tables.table import Table, TextFormat
from ttfill._utils.messages import at, quote

_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = ("#", "%", "```")
_HEADER_WITHIN = 200
_TOTALS = {"total", "totals", "grand total", "sum"}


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
    left_out: Counter[str] = Counter()
    rows, cells = _rows(file, lines, header, left_out), header.cells
    if (first := next(rows, None)) is not None:
        if (with_units := add_units(cells, first[1])) is None:
            rows = chain([first], rows)
        cells = with_units or cells
    fields = headings.match(cells, kind, where)
    table = collect(file, rows, fields, broken={} if kind == "stations" else None)
    table.left_out = left_out
    positions = {name: column.position for name, column in fields.items()}
    table.layout = TextFormat(header.line, header.separator, positions)
    for name in ("source", "station"):
        names = table.columns.get(name, np.empty(0))
        if names.size > 1 and names[-1].lower() in _TOTALS and names[-1] not in names[:-1]:
            raise at(file, table.lines[-1], "this looks like a row of totals; remove it")
    return tidy(table, fields)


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
