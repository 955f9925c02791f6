"""Turn rows of text into columns, remembering the line that each row came from."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ttfill._data.columns import LABELS, Columns, allowed
from ttfill._utils.types import Flags, Floats, Indices, Names
from ttfill.errors import InputError
from ttfill.io.headings import ColumnAt
from ttfill.io.text import at, quote, to_number, unshield

TEXT = (*LABELS, "origin_time", "magnitude")
_LONGEST_NAME = 200  # every row of a column of text is as wide as its longest
_ROWS_AT_ONCE = 500  # few enough to stay in the cache and out of the garbage collector's way
_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")


@dataclass
class Table:
    """Columns under our names, with the line of the file that each row is on."""

    file: str
    lines: Indices
    columns: Columns
    left_out: Counter[str] = field(default_factory=Counter)
    counted_in: str = "line"

    def require(self, name: str, good: Flags, rule: str) -> None:
        """Raise, naming the first offender's line, unless a column is `good` throughout."""
        if not good.all():
            row = np.argmin(good)
            value = self.columns[name][row].item()
            found = "but its cell is empty" if value == "" or value != value else f"not {value!r}"
            where = f"{self.file}, {self.counted_in} {self.lines[row]}"
            raise InputError(f"{where}: {name} must be {rule}, {found}")

    def check(self, *names: str) -> None:
        """Raise if one of these columns holds an impossible value. Empty numbers pass."""
        for name in names:
            if (column := self.columns.get(name)) is not None:
                good, rule = allowed(name, column)
                self.require(name, good if name in LABELS else good | np.isnan(column), rule)


def collect(
    file: str,
    rows: Iterable[tuple[int, Sequence[str]]],
    fields: Mapping[str, ColumnAt],
    *,
    plain: bool = False,
) -> Table:
    """Convert the `fields` of rows, each given as its line number and its cells.

    With `plain`, numbers must be as programs write them: no decimal commas, no empty cells.
    """
    parts: dict[str, list[Names]] = {name: [] for name in fields}
    all_lines: list[int] = []
    marks = _DecimalMarks()
    rows = iter(rows)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        lines = [line for line, _ in chunk]
        all_lines += lines
        for name, (position, per_unit) in fields.items():
            cells = [row[position] for _, row in chunk]
            if name in TEXT:
                parts[name].append(_names(file, lines, name, cells, plain))
            else:
                parts[name].append(_numbers(file, lines, name, cells, plain) / (per_unit or 1))
                marks.see(lines, cells)
    marks.require_clear(file)
    columns = {
        name: np.concatenate(part or [np.empty(0, str if name in TEXT else float)])
        for name, part in parts.items()
    }
    return Table(file, np.array(all_lines, dtype=np.intp), columns)


def _names(file: str, lines: list[int], name: str, cells: Sequence[str], plain: bool) -> Names:
    shielded = not plain and "'" in "".join(cells)
    names = list(map(unshield if shielded else str.strip, cells))
    if len(longest := max(names, key=len)) > _LONGEST_NAME:
        cause = f"{name} {quote(longest)} is longer than {_LONGEST_NAME} characters"
        raise at(file, lines[names.index(longest)], cause)
    return np.array(names, dtype=np.str_)


def _numbers(file: str, lines: list[int], name: str, cells: Sequence[str], plain: bool) -> Floats:
    if "_" not in "".join(cells):  # Python alone would read 1_0 as ten
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    values = list(map(_plain_number if plain else to_number, cells))
    if None in values:
        row = values.index(None)
        raise at(file, lines[row], f"{name} must be a number, not {quote(cells[row])}")
    return np.array(values, dtype=np.float64)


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
