"""The phase file of hypoDD and tomoDD::

    # year month day hour minute second lat lon depth magnitude eh ez rms id
    station travel_time weight phase

hypoDD multiplies each equation by its weight, so a weight is one over an uncertainty.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ttfill.io.catalogue import (
    FILLED,
    FILLED_SUFFIX,
    Arrival,
    Catalogue,
    Event,
    EventLines,
    Place,
    from_weights,
)
from ttfill.io.cells import collect
from ttfill.io.headings import ColumnAt
from ttfill.io.tables import is_comment
from ttfill.io.text import at, is_number, quote

_EVENT = re.compile(r"^[ \t]*#[ \t]*(?:\d+[ \t]+){5}(?:[-+.,\deE]+[ \t]+){3}", re.MULTILINE)
_EVENT_TYPES = ("", "0", "1", "2")  # tomoDD may add earthquake, shot or blast
_FIELDS = {"station": 0, "travel_time": 1, "weight": 2, "phase": 3, "source": 4}


def recognise(head: str) -> bool:
    """Whether the start of a file holds an event line."""
    return _EVENT.search(head) is not None


def parse(file: str, lines: list[str]) -> Catalogue:
    """The events and picks of a phase file."""
    events = EventLines(file)
    left_out: Counter[str] = Counter()
    fields = {name: ColumnAt(position) for name, position in _FIELDS.items()}
    table = collect(file, _pick_rows(file, lines, events, left_out), fields, plain=True)
    table.check("weight")
    table.columns["uncertainty"] = from_weights(table.columns.pop("weight"))
    table.left_out = left_out
    return Catalogue("pha", table, events.events, events.sources(), weighted=True)


def _pick_rows(
    file: str, lines: list[str], events: EventLines, left_out: Counter[str]
) -> Iterator[tuple[int, list[str]]]:
    name, event = "", None
    for line, text in enumerate(lines, 1):
        if not text or is_comment(text):
            fields = text.lstrip()[1:].split()
            if not _is_event(fields):
                continue
            if len(fields) < 14 or " ".join(fields[14:]) not in _EVENT_TYPES:
                cause = f"an event line needs 14 fields after the #, and this has {len(fields)}"
                raise at(file, line, cause)
            name = fields[13]
            event = events.add(name, fields, _header(text, fields), line)
            continue
        text = text.partition(" #")[0]
        if not (fields := text.split()):
            continue
        if event is None:
            if len(fields) == 4 and is_number(fields[1]) and is_number(fields[2]):
                raise at(file, line, "a pick comes before the first event line")
        elif len(fields) != 4:
            raise at(file, line, f"expected 'station time weight phase', not {quote(text)}")
        elif fields[3].endswith(FILLED_SUFFIX):
            left_out[FILLED] += 1
        else:
            event.picks.append(text)
            yield line, [*fields, name]


def _header(text: str, fields: list[str]) -> str:
    """An event line as it was, unless ph2dt or ObsPy would stumble over it."""
    if text.startswith("# ") and all(map(is_number, fields[9:13])):
        return text
    magnitude = fields[9] if is_number(fields[9]) else "NaN"
    errors = [error if is_number(error) else "0.0" for error in fields[10:13]]  # 0 is "unknown"
    return " ".join(["#", *fields[:9], magnitude, *errors, *fields[13:]])


def _is_event(fields: list[str]) -> bool:
    """Even a broken event line is no comment: its picks would go to the event before."""
    numbers = sum(map(is_number, fields))
    return numbers >= 6 or numbers == len(fields) > 1


def block(
    index: int, source: Place, event: Event, arrivals: Iterable[Arrival], verbatim: bool
) -> Iterator[str]:
    """An event's lines: its own if `verbatim`, and then one for each of the `arrivals`.

    ObsPy takes neither comments nor a fifth field, so a filled pick is marked in its phase,
    of which ph2dt reads only the first letter.
    """
    if verbatim:
        yield from (event.header, *event.picks)
    else:
        origin = f"{' '.join(event.time or ())} {source.lat} {source.lon} {source.z}"
        yield f"# {origin} {event.magnitude} 0.0 0.0 0.0 {source.name}"
    for station, phase, time, precision, filled in arrivals:
        suffix = FILLED_SUFFIX if filled else ""
        yield f"{station.name:<7} {time:9} {precision:9.6g} {phase}{suffix}"


def station_line(station: Place) -> str:
    """A line of the station list that goes with a phase file."""
    return f"{station.name:<7} {station.lat:11} {station.lon:12} {1000 * station.z:8.6g}"
