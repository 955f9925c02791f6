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
_HOUR, _DAY = 3600.0, 86_400.0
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
    table.require(
        "arrival_time",
        ~(table.columns["arrival_time"] > _LATEST),
        "a date and time, or seconds since 1970",
    )
    if dated := bool((table.columns["arrival_time"] > SINCE_1970).any()):
        table.leave_out(np.isin(table.text("source"), _NO_EVENT), "no event")
    arrival, origin = table.columns.pop("arrival_time"), moments(table.text("origin_time"))
    elapsed = arrival - origin
    if not (dated and (origin > SINCE_1970).any()):  # one of them is a time of day
        elapsed = (elapsed + _DAY / 2) % _DAY - _DAY / 2
    known = np.isfinite(elapsed)
    if dated and len(table) and not known.any():
        raise InputError(
            f"{table.file} holds clock times, and no origin times to subtract: give a table of "
            "the events (sources=, or --sources) with their ids, positions and times, such as "
            "2020-01-31T23:59:58.7"
        )
    if not (dated or _follow(arrival[known], elapsed[known], "arrival_time" in table.guessed)):
        table.columns["travel_time"] = arrival
        return
    if _are_digits(arrival[known], origin[known]):
        raise InputError(f"{table.file}: the times look like hhmmss; write them as hh:mm:ss")
    table.columns["travel_time"] = elapsed.round(6)  # the digits that a float has of a date
    table.leave_out(np.isin(table.text("source"), _NO_EVENT), "no event")
    table.leave_out(np.isnan(moments(table.text("origin_time"))), "event without an origin")
    table.leave_out(np.abs(table.columns["travel_time"]) > _HOUR, "over an hour from its origin")


def _follow(arrival: Floats, elapsed: Floats, bare: bool) -> bool:
    """Whether numbers count from before their origins. A `bare` "time" needs more evidence."""
    if not arrival.size:
        return False
    if bare:
        return bool(np.mean(np.abs(elapsed) < arrival / 2) > 0.9 and np.median(arrival) > 60)
    return bool(np.mean((elapsed > 0) & (elapsed <= np.minimum(arrival, _HOUR))) > 0.9)


def _are_digits(arrival: Floats, origin: Floats) -> bool:
    """Whether 050802.1 is 05:08:02.1: every pick in a later hundred then jumps by 40 s."""
    both = np.concatenate([arrival, origin])
    crossing = arrival // 100 > origin // 100
    like_clock = (both < 240_000) & (both % 100 <= 60) & (both // 100 % 100 < 60)
    return bool(
        like_clock.all() and crossing.any() and (arrival - origin)[~crossing].max(initial=0) < 40
    )
