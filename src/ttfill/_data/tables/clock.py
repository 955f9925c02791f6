"""Clock times, and the travel times between them."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from ttfill._data.tables.table import Table
from ttfill._utils.grouping import factorise
from ttfill._utils.types import Floats, Names
from ttfill.errors import InputError

SINCE_1970 = 1e8  # beyond this many seconds, a time counts from 1970
_DAY = 86_400.0
_LATEST = 1e11  # s since 1970; more are milliseconds, or the digits of a date
_NO_EVENT = ("-1", "")
_CLOCK = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T_ ]+)?(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)(?:Z| ?UTC)?"
)


def to_moment(cell: str) -> float | None:
    """Seconds since 1970 for a date and time, or else the number in a cell.

    A time of day gets a date of 2 January 1970, so that it never passes for a travel time.
    The year must come first, since 01/02/2020 is another day in another country. It is UTC unless
    it says otherwise.
    """
    text = cell.strip().replace(",", ".")
    with contextlib.suppress(ValueError, OverflowError):
        if ":" not in text and "-" not in text[1:]:
            return float(text)
        if match := _CLOCK.fullmatch(text):  # fromisoformat refuses 60.00 s, and slashes
            return from_fields(
                [*(match.groups()[:3] if match[1] else (1970, 1, 2)), *match.groups()[3:]]
            )
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return None


def from_fields(fields: Sequence[str | int]) -> float:
    """Seconds since 1970 for a year, month, day, hour, minute and second. 60.00 s will do."""
    year, month, day, hour, minute = map(int, fields[:5])
    midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    return midnight + 3600 * hour + 60 * minute + float(fields[5])


def moments(cells: Names) -> Floats:
    """`to_moment` for a column, with NaN for whatever is no time."""
    index, first = factorise(cells)
    return np.array([to_moment(str(cell)) for cell in cells[first].tolist()], dtype=float)[index]


def date_fields(moment: float) -> tuple[str, ...] | None:
    """The year, month, day, hour, minute and second of a moment, unless it has no date."""
    if not (math.isfinite(moment) and 2 * _DAY < abs(moment) < _LATEST / 2):
        return None
    time = datetime(1970, 1, 1) + timedelta(seconds=moment)
    return (*map(str, time.timetuple()[:5]), f"{time.second}.{time.microsecond:06d}")


def to_travel_times(table: Table) -> None:
    """Replace the column arrival_time by travel_time, with the column origin_time if it is needed.

    Small numbers that owe nothing to the origin times are travel times already.
    """
    if "arrival_time" not in table.columns:
        return
    table.check("arrival_time")
    arrival, origin = table.columns["arrival_time"], moments(table.text("origin_time"))
    table.require("arrival_time", ~(arrival > _LATEST), "a date and time, or seconds since 1970")
    dated = bool((arrival > SINCE_1970).any())
    elapsed = arrival - origin
    if not (dated and (origin > SINCE_1970).any()):  # one of them is a time of day
        elapsed = (elapsed + _DAY / 2) % _DAY - _DAY / 2
    known = np.isfinite(elapsed)
    if dated and not known.any():
        raise InputError(
            f"{table.file} holds clock times, and no origin times to subtract: give a table of "
            "the events (sources=, or --sources) with their ids, positions and times, such as "
            "2020-01-31T23:59:58.7"
        )
    since_origin = known.any() and np.mean(np.abs(elapsed[known]) < arrival[known] / 2) > 0.9
    if dated or (since_origin and np.median(arrival[known]) > 60):
        table.columns["arrival_time"] = elapsed.round(6)  # the digits that a float has of a date
        table.leave_out(np.isin(table.text("source"), _NO_EVENT), "no event")
        table.leave_out(np.isnan(moments(table.text("origin_time"))), "event without an origin")
    table.columns["travel_time"] = table.columns.pop("arrival_time")
