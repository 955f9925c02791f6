"""Columns under our names, each row with the place that it came from."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ttfill._data.columns import LABELS, Columns, allowed
from ttfill._utils.types import Flags, Floats, Indices, Names
from ttfill.errors import InputError

CODES = ("network", "location", "channel")
TEXT = (*LABELS, *CODES, "origin_time", "start_time", "end_time", "magnitude")


class NoPicksError(InputError):
    """A file is no catalogue. Among many files, such a one is passed over."""


class TextFormat(NamedTuple):
    """How a table was written: the line of its header, its separator, and its columns' order."""

    header_line: int
    separator: str
    positions: dict[str, int]


@dataclass
class Table:
    """Columns under our names, with the line of the file that each row is on.

    If `broken` is a dict, errors are kept there by line and not raised, since an unused row of a
    station list does no harm.
    """

    file: str
    lines: Indices
    columns: Columns
    left_out: Counter[str] = field(default_factory=Counter)
    counted_in: str = "line"
    broken: dict[int, InputError] | None = None
    guessed: frozenset[str] = frozenset()  # columns whose headings could mean something else
    layout: TextFormat | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, name: str) -> Names:
        """A column as text, which is empty if there is no such column."""
        return self.columns.get(name, np.full(len(self), "")).astype(str, copy=False)

    def numbers(self, name: str, default: float = np.nan) -> Floats:
        return self.columns.get(name, np.full(len(self), default))

    def leave_out(self, rows: Flags, reason: str) -> None:
        """Remove some rows, and count them."""
        if rows.any():
            self.left_out[reason] += int(rows.sum())
            self.lines = self.lines[~rows]
            self.columns = {name: column[~rows] for name, column in self.columns.items()}

    def require(self, name: str, good: Flags, rule: str) -> None:
        """Raise, naming the first offender's line, unless a column is `good` throughout."""
        for row in np.flatnonzero(~good):
            value, line = self.columns[name][row].item(), int(self.lines[row])
            found = "but its cell is empty" if value == "" or value != value else f"not {value!r}"
            error = InputError(
                f"{self.file}, {self.counted_in} {line}: {name} must be {rule}, {found}"
            )
            if self.broken is None:
                raise error
            self.broken.setdefault(line, error)

    def require_columns(self, *needs: Collection[str]) -> None:
        """Raise unless, for each need, one of its columns is there."""
        for choices in needs:
            if self.columns.keys().isdisjoint(choices):
                raise InputError(
                    f"{self.file} has no column {' or '.join(choices)} with anything in it "
                    f"(recognised: {', '.join(self.columns) or 'none'}); "
                    "the columns option maps other headings"
                )

    def check(self, *names: str) -> None:
        """Raise if one of these columns holds an impossible value. Empty numbers pass."""
        for name in names:
            if (column := self.columns.get(name)) is not None:
                good, rule = allowed(name, column)
                self.require(name, good if name in LABELS else good | np.isnan(column), rule)
