"""The rays.dat of LOTOS, and its stat_ft.dat, in which a station is known by its line::

lon lat depth count
type station travel_time
"""

import re
from collections.abc import Iterator

import numpy as np

from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.cells import is_number
from ttfill._data.tables.table import Table
from ttfill._utils.messages import at, quote
from ttfill.io.file import File
from ttfill.io.formats.event_lines import EventLines, Row, content, in_order, station_lines

_DECIMAL, _NUMBER = r"-?\d*\.\d+(?:[eE][-+]?\d+)?[ \t]+", r"[-+.\deE]+"
_START = re.compile(
    rf"^[ \t]*(?:{_DECIMAL}){{2}}{_NUMBER}[ \t]+\d+\s*\n[ \t]*\d+[ \t]+\d+[ \t]+{_NUMBER}[ \t]*$",
    re.MULTILINE,
)
_STATION = re.compile(rf"[ \t]*(?:{_DECIMAL}){{2}}{_NUMBER}(?:[ \t]+\S+)?\s*")
_PHASES = {"1": "P", "2": "S"}


def recognise(file: File) -> bool:
    return _START.search(file.head) is not None


def parse(file: File) -> Catalogue:
    events = EventLines(file.name)
    fields = in_order("source", "phase", "station", "travel_time")
    return events.catalogue("lotos", _pick_rows(file, events), fields)


def _pick_rows(file: File, events: EventLines) -> Iterator[Row]:
    lines = content(file)
    for line, text, fields in lines:
        if not events.events and sum(map(is_number, fields)) < 3:  # a title
            continue
        if len(fields) < 4 or not fields[3].isdecimal():
            raise at(file.name, line, f"expected 'lon lat depth count', not {quote(text)}")
        name, (lon, lat, depth, count) = str(len(events.events) + 1), fields[:4]
        events.add(name, [*[""] * 6, lat, lon, depth, ""], "", line)
        for _ in range(int(count)):
            pick_line, _, pick = next(lines, (line, "", []))
            if len(pick) < 3 or not (pick[0].isdecimal() and pick[1].isdecimal()):
                cause = f"expected 'type station time', as line {line} announces {count} picks"
                raise at(file.name, pick_line, cause)
            if pick[0] in _PHASES:
                yield pick_line, [name, _PHASES[pick[0]], str(int(pick[1])), pick[2]]
            else:
                events.left_out["neither P nor S"] += 1


def recognise_stations(file: File) -> bool:
    """Each line begins with a longitude, where other lists have a name."""
    numeric = [text for _, text, fields in content(file) if sum(map(is_number, fields)) >= 2]
    return bool(numeric) and 2 * sum(bool(_STATION.fullmatch(text)) for text in numeric) > len(
        numeric
    )


def parse_stations(file: File) -> Table:
    table = station_lines(file, "lon", "lat", "elevation")
    table.columns["elevation"] = 0 - table.columns["elevation"]  # it is a depth
    table.columns["station"] = np.arange(1, len(table) + 1).astype(str)
    return table
