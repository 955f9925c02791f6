"""New hypocentres in the text of a .pha or src_rec file. Only the numbers that must change do.

Times are added as decimals, so that each arrival time stays the same to its last digit.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from decimal import Decimal

from ttfill._data.tables.cells import is_number, to_number
from ttfill._data.tables.delimited import is_comment
from ttfill.io.formats import pha, src_rec
from ttfill.io.formats.event_lines import NewOrigin
from ttfill.io.writing.catalogues import WORDS

_Origins = Mapping[str, NewOrigin]


def _pha(lines: list[str], origins: _Origins) -> Iterator[str]:
    origin = None
    for line in lines:
        before, mark, after = line.partition("#")
        if is_comment(line) and pha.is_event(fields := after.split()):
            if origin := origins.get(fields[13]):
                across = math.hypot(origin.std_x, origin.std_y)
                errors = {10: f"{across:.3f}", 11: f"{origin.std_depth:.3f}"}
                line = before + mark + _replaced(after, _event(fields, 0, origin) | errors)
        elif origin and not is_comment(line) and len(fields := line.split()) >= 4:
            line = _replaced(line, {1: _earlier(fields[1], _shift(origin))})
        yield line


def _src_rec(lines: list[str], origins: _Origins) -> Iterator[str]:
    origin, begun = None, False
    for line in lines:
        fields, new = line.partition(" #")[0].split(), dict[int, str]()
        if src_rec.is_source_line(line):
            origin, begun = origins.get(fields[12]), True
            new = _event(fields, 1, origin) if origin else {}
        elif is_comment(line) or not (begun and fields):
            pass
        elif len(fields) > 12 and fields[11].endswith(",cr"):  # this source's time less another's
            other = origins.get(fields[7])
            new = _place(8, other) if other else {}
            new[12] = _earlier(fields[12], _shift(origin) - _shift(other))
        elif origin and not any(field.endswith(",cs") for field in fields):
            new = {7: _earlier(fields[7], _shift(origin))}
        yield _replaced(line, new)


MOVERS = {"pha": _pha, "src_rec": _src_rec}


def _shift(origin: NewOrigin | None) -> Decimal:
    return Decimal(f"{origin.shift:.4f}" if origin else 0)


def _decimal(cell: str) -> Decimal:
    return Decimal(repr(to_number(cell)))


def _earlier(cell: str, shift: Decimal) -> str:
    return f"{_decimal(cell) - shift:f}" if shift and is_number(cell) else cell


def _event(fields: list[str], first: int, origin: NewOrigin) -> dict[int, str]:
    """The new date, time and place, for fields in which the year stands at `first`."""
    year, month, day, hour, minute = map(int, fields[first : first + 5])
    second = _decimal(fields[first + 5]) + _shift(origin)
    carried = math.floor(second / 60)
    time = datetime(year, month, day) + timedelta(hours=hour, minutes=minute + carried)
    parts = enumerate(time.timetuple()[:5], first)
    new = {at: str(value) for at, value in parts if value != int(fields[at])}
    return new | {first + 5: f"{second - 60 * carried:f}"} | _place(first + 6, origin)


def _place(first: int, origin: NewOrigin) -> dict[int, str]:
    return dict(enumerate((f"{origin.lat:.6f}", f"{origin.lon:.6f}", f"{origin.depth:.4f}"), first))


def _replaced(line: str, new: Mapping[int, str]) -> str:
    """The line with new text in some of its fields."""
    text, numbers = line.rstrip("\r\n"), iter(range(len(line)))
    return WORDS.sub(lambda cell: new.get(next(numbers), cell[0]), text) + line[len(text) :]
