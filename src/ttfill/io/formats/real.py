"""The phase_sel.txt of the associator REAL, and its station list::

    number year month day hh:mm:ss.sss seconds_of_day spread lat lon depth magnitude ...
    network station phase arrival travel_time amplitude residual weight azimuth

Its weight is the picker's signal-to-noise ratio or score, and says little of the pick's error.
"""

import re
from collections.abc import Iterator

from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.cells import is_number
from ttfill._data.tables.table import Table
from ttfill._utils.messages import at, quote
from ttfill.io.file import File
from ttfill.io.formats.event_lines import EventLines, Row, content, in_order, station_lines

_EVENT = re.compile(
    r"^[ \t]*\d+[ \t]+\d{4}(?:[ \t]+\d\d?){2}[ \t]+\d+:\d+:-?[\d.]+(?:[ \t]+\S+){6}", re.MULTILINE
)
_STATION = re.compile(
    r"^[ \t]*(?:-?\d+\.\d*[ \t]+){2}\S+[ \t]+\S+[ \t]+\S*[A-Za-z]\S*[ \t]+-?[\d.]+\s*$",
    re.MULTILINE,
)


def recognise(file: File) -> bool:
    return _EVENT.search(file.head) is not None


def parse(file: File) -> Catalogue:
    events = EventLines(file.name)
    fields = in_order("source", "network", "station", "phase", "travel_time")
    return events.catalogue("real", _pick_rows(file, events), fields)


def _pick_rows(file: File, events: EventLines) -> Iterator[Row]:
    numbers = [text.split()[0] for text in file.lines if _EVENT.match(text)]
    # REAL counts from 1 on each day, and days are often joined into one file.
    names = iter(
        numbers if len(set(numbers)) == len(numbers) else map(str, range(1, len(numbers) + 1))
    )
    name = ""
    for line, text, fields in content(file):
        if _EVENT.match(text):
            name = next(names)
            events.add(name, [*fields[1:4], *fields[4].split(":"), *fields[7:11]], "", line)
        elif name and len(fields) >= 6 and fields[2][0].isalpha():
            yield line, [name, *fields[:3], fields[4]]
        elif name or sum(map(is_number, fields)) >= 5:
            raise at(file.name, line, f"expected an event or a pick of REAL, not {quote(text)}")


def recognise_stations(file: File) -> bool:
    return _STATION.search(file.head) is not None


def parse_stations(file: File) -> Table:
    return station_lines(file, "lon", "lat", "network", "station", "channel", "elevation")
