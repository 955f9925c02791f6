"""Turn cells of text into columns of names and numbers, remembering each row's line."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from ttfill._data.tables.clock import to_moment
from ttfill._data.tables.headings import ColumnAt
from ttfill._data.tables.table import TEXT, Table
from ttfill._utils.messages import at, quote
from ttfill._utils.types import Floats, Names
from ttfill.errors import InputError

_Broken: TypeAlias = dict[int, InputError] | None

_LONGEST_NAME = 200  # characters; NumPy makes every name in a column as wide as the longest
_ROWS_AT_ONCE = 500  # few enough to stay in the cache and out of the garbage collector's way
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_EMPTY = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n"), 0.0
)
# What a spreadsheet would run, or our reader skip as a comment; and the same already shielded.
_NEEDS_SHIELD = re.compile(r"['\s]*(?:[-=+@#%\t\r]|```)")


def collect(
    file: str,
    rows: Iterable[tuple[int, Sequence[str]]],
    fields: Mapping[str, ColumnAt],
    *,
    plain: bool = False,
    broken: _Broken = None,
) -> Table:
    """Convert the `fields` of rows, each given as its line number and its cells.

    With `plain`, numbers must be as programs write them: no decimal commas, no empty cells.
    With `broken`, a cell that holds no number is NaN, and its error is kept there by line.
    """
    parts: dict[str, list[Names]] = {name: [] for name in fields}
    all_lines: list[int] = []
    marks = _DecimalMarks()
    rows = iter(rows)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        lines = [line for line, _ in chunk]
        all_lines += lines
        for name, (position, per_unit, *_) in fields.items():
            cells = [row[position] for _, row in chunk]
            if name in TEXT:
                parts[name].append(_names(file, lines, name, cells, plain))
            elif name == "fixed":
                parts[name].append(_converted(file, lines, name, cells, to_flag, broken))
            elif name == "arrival_time" and ":" in "".join(cells):
                parts[name].append(_converted(file, lines, name, cells, _moment, broken))
            else:
                parts[name].append(
                    _numbers(file, lines, name, cells, plain, broken) / (per_unit or 1)
                )
                marks.see(lines, cells)
    marks.require_clear(file)
    columns = {
        name: np.concatenate(part or [np.empty(0, str if name in TEXT else float)])
        for name, part in parts.items()
    }
    return Table(file, np.array(all_lines, dtype=np.intp), columns, broken=broken)


def _names(file: str, lines: list[int], name: str, cells: Sequence[str], plain: bool) -> Names:
    shielded = not plain and "'" in "".join(cells)
    names = list(map(unshield if shielded else str.strip, cells))
    if len(longest := max(names, key=len)) > _LONGEST_NAME:
        cause = f"{name} {quote(longest)} is longer than {_LONGEST_NAME} characters"
        raise at(file, lines[names.index(longest)], cause)
    return np.array(names, dtype=np.str_)


def _numbers(
    file: str, lines: list[int], name: str, cells: Sequence[str], plain: bool, broken: _Broken
) -> Floats:
    if "_" not in "".join(cells):  # Python alone would read 1_0 as ten
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    return _converted(file, lines, name, cells, _plain_number if plain else to_number, broken)


def _converted(
    file: str,
    lines: list[int],
    name: str,
    cells: Sequence[str],
    convert: Callable[[str], float | None],
    broken: _Broken,
) -> Floats:
    values = list(map(convert, cells))
    kinds = {"_moment": "a time such as 2020-01-31T23:59:58.7", "to_flag": "true or false"}
    kind = kinds.get(convert.__name__, "a number")
    for row in (row for row, value in enumerate(values) if value is None and name != "burial"):
        error = at(file, lines[row], f"{name} must be {kind}, not {quote(cells[row])}")
        if broken is None:
            raise error
        broken.setdefault(lines[row], error)
    return np.array(values, dtype=np.float64)


def to_flag(cell: str) -> float | None:
    """1 or 0 for the usual words for yes and no, or else the number in a cell."""
    return _FLAGS.get(cell.strip().lower(), to_number(cell))


def _moment(cell: str) -> float | None:
    return to_moment(cell) if ":" in cell else to_number(cell)


def _plain_number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None


class _DecimalMarks:
    """Watches for a table with both marks, where 1,234 or 1.234 could be over a thousand."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[int, str]] = {}
        self.decimal: set[str] = set()

    def see(self, lines: list[int], cells: Sequence[str]) -> None:
        for mark in {".", ","} - self.decimal:
            if mark in "".join(cells):
                marked = [pair for pair in zip(lines, cells, strict=True) if mark in pair[1]]
                self.first.setdefault(mark, marked[0])
                if not all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
                    self.decimal.add(mark)

    def require_clear(self, file: str) -> None:
        for mark, (line, cell) in sorted(self.first.items()):
            if len(self.first) == 2 and mark not in self.decimal:
                cause = f"the {mark!r} in {quote(cell)} may mark thousands or decimals"
                raise at(file, line, f"{cause}; write numbers with one decimal mark and no other")


def to_number(cell: str) -> float | None:
    """The number in a cell, NaN if it is empty, or None if it holds something else."""
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if cell.strip().lower() in _EMPTY else None


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number."""
    value = to_number(cell)
    return value is not None and math.isfinite(value)


def shield(name: str) -> str:
    """A name with an apostrophe in front, if a spreadsheet would take it for a formula."""
    return f"'{name}" if _NEEDS_SHIELD.match(name) else name


def unshield(cell: str) -> str:
    """The name in a cell: the inverse of `shield`, without the spaces around it."""
    name = cell.strip()
    return name[1:] if name.startswith("'") and _NEEDS_SHIELD.match(name, 1) else name
