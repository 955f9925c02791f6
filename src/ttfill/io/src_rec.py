"""The source and receiver file of TomoATT::

    index year month day hour minute second lat lon depth magnitude count id [weight]
    source_index index name lat lon elevation_m phase travel_time [weight]

TomoATT multiplies each squared residual by its weight, so a weight is one over a variance.
It multiplies by the source's weight too. That one evens out clusters of events and says nothing
of a pick's noise, so it counts here only when it is zero.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ttfill.io.catalogue import FILLED, Arrival, Catalogue, Event, EventLines, Place, from_weights
from ttfill.io.cells import collect
from ttfill.io.headings import ColumnAt
from ttfill.io.tables import is_comment
from ttfill.io.text import at, is_number, quote, to_number

# TomoATT ignores a tenth field, and PyTomoATT takes this one for a comment.
_MARK = "#filled"
_SOURCE = re.compile(r"^[ \t]*(?:\d+[ \t]+){6}(?:\S+[ \t]+){6}\S", re.MULTILINE)
_RECEIVER = re.compile(
    r"^[ \t]*(?:\d+[ \t]+){2}\S+[ \t]+(?:[-+.,\deE]+[ \t]+){3}(?:[A-Za-z]|.*,c[sr])", re.MULTILINE
)
_COUNT = re.compile(r"^(\s*(?:\S+\s+){11})\S+")
_FIELDS = {
    "station": ColumnAt(2),
    "lat": ColumnAt(3),
    "lon": ColumnAt(4),
    "elevation": ColumnAt(5, per_unit=1000),
    "phase": ColumnAt(6),
    "travel_time": ColumnAt(7),
    "weight": ColumnAt(8),
    "source": ColumnAt(9),
}


def recognise(head: str) -> bool:
    """Whether the start of a file holds a source line and a receiver line."""
    return bool(_SOURCE.search(head) and _RECEIVER.search(head))


def parse(file: str, lines: list[str]) -> Catalogue:
    """The events and absolute travel times of a src_rec file."""
    events = EventLines(file)
    left_out: Counter[str] = Counter()
    table = collect(file, _pick_rows(file, lines, events, left_out), _FIELDS, plain=True)
    table.check("weight")
    table.require("weight", ~(table.columns["weight"] < 0), "zero or positive")
    table.columns["uncertainty"] = np.sqrt(from_weights(table.columns.pop("weight")))
    table.left_out = left_out
    return Catalogue("src_rec", table, events.events, events.sources(), weighted=True)


def _pick_rows(
    file: str, lines: list[str], events: EventLines, left_out: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    for (line, header, source), receivers in _blocks(file, lines):
        name, source_weight = source[12], source[13:]
        if not all(map(is_number, source_weight)):
            raise at(file, line, f"the source's weight must be a number, not {quote(source[13])}")
        switched_off = any(to_number(weight) == 0 for weight in source_weight)
        event = events.add(name, source[1:11] + source_weight, header, line)
        for line, text, fields in receivers:
            if _is_differential(fields):
                left_out["differential time"] += 1
            elif text.rstrip().endswith(_MARK):
                left_out[FILLED] += 1
                continue
            else:
                weight = "0" if switched_off else fields[8] if len(fields) == 9 else "1"
                yield line, [*fields[:8], weight, name]
            event.picks.append(text)


_Line = tuple[int, str, list[str]]


def _blocks(file: str, lines: list[str]) -> Iterator[tuple[_Line, list[_Line]]]:
    """Each source line with the lines below it, which must be as many as it announces."""
    source: _Line | None = None
    below: list[_Line] = []
    for line, text in enumerate(lines, 1):
        if is_comment(text) or not (fields := text.partition(" #")[0].split()):
            continue
        if len(fields) in (13, 14) and not _is_differential(fields):
            if source is not None:
                yield _counted(file, source, below)
            source, below = (line, text, fields), []
        elif source is not None:
            if not 8 <= len(fields) <= 9 and not _is_differential(fields):
                cause = "a source line needs 13 or 14 fields and a receiver line 8 or 9"
                raise at(file, line, f"{cause}, but this has {len(fields)}")
            below.append((line, text, fields))
        elif sum(map(is_number, fields)) >= 6:  # anything else is a title
            raise at(file, line, f"expected a source line of 13 or 14 fields, not {quote(text)}")
    if source is not None:
        yield _counted(file, source, below)


def _counted(file: str, source: _Line, below: list[_Line]) -> tuple[_Line, list[_Line]]:
    line, _, fields = source
    if to_number(fields[11]) != len(below):
        cause = f"the source announces {quote(fields[11])} receivers, but {len(below)} follow"
        raise at(file, line, cause)
    return source, below


def _is_differential(fields: list[str]) -> bool:
    return len(fields) > 10 and any(field.endswith((",cs", ",cr")) for field in fields[6:12])


def block(
    index: int, source: Place, event: Event, arrivals: Iterable[Arrival], verbatim: bool
) -> Iterator[str]:
    """An event's lines: its own if `verbatim`, and then one for each of the `arrivals`."""
    # Among lines with weights, PyTomoATT reads one that leaves its weight at 1 unsaid as NaN.
    own = event.picks if verbatim else []
    lines = [f"{text.rstrip()} 1.0" if len(text.split()) == 8 else text for text in own]
    label = event.header.split()[0] if verbatim else str(index)
    for number, (station, phase, time, precision, filled) in enumerate(arrivals, len(lines)):
        place = f"{station.name:>8} {station.lat:9} {station.lon:9} {1000 * station.z:11.8g}"
        mark = f" {_MARK}" if filled else ""
        lines.append(f"{label:>5} {number:5} {place} {phase} {time:8} {precision**2:.6g}{mark}")
    if verbatim:
        yield _COUNT.sub(rf"\g<1>{len(lines)}", event.header)
    else:
        origin = f"{' '.join(event.time or ())} {source.lat} {source.lon} {source.z}"
        yield f"{label:>5} {origin} {event.magnitude} {len(lines)} {source.name}"
    yield from lines
