"""The arrivals that the ISC Bulletin's search gives as CSV.

Its header has LAT, LON, DATE and TIME twice: first for the pick, and then for the origin.
"""

import re
from collections.abc import Iterator

from ttfill._data.tables.catalogue import Catalogue, from_table
from ttfill._data.tables.cells import collect, is_number
from ttfill._data.tables.delimited import split
from ttfill._data.tables.headings import ColumnAt
from ttfill._utils.messages import at, quote
from ttfill.io.file import File
from ttfill.io.formats.event_lines import Row, in_order

_HEADER = re.compile(
    r"^(?=.*\bEVENTID\b)(?=.*\bISCPHASE\b).*?([,;\t])", re.MULTILINE | re.IGNORECASE
)
_PICK = ("EVENTID", "STA", "LAT", "LON", "ELEV", "ISCPHASE", "REPPHASE", "DATE", "TIME")
_ORIGIN = ("DATE", "TIME", "LAT", "LON", "DEPTH", "MAG")
_FIELDS = in_order(
    *("source", "station", "lat", "lon", "elevation", "phase", "arrival_time", "origin_time"),
    *("source_lat", "source_lon", "source_depth", "magnitude"),
) | {"elevation": ColumnAt(4, per_unit=1000)}


def recognise(file: File) -> bool:
    return _HEADER.search(file.head) is not None


def parse(file: File) -> Catalogue:
    return from_table(collect(file.name, _pick_rows(file), _FIELDS))


def _pick_rows(file: File) -> Iterator[Row]:
    header: list[str] = []
    separator = ","
    for line, text in enumerate(file.lines, 1):
        cells = [cell.strip() for cell in split(text, separator)]
        if match := _HEADER.match(text):
            separator = match[1]
            header = [cell.strip().upper() for cell in split(text, separator)]
            if missing := {*_PICK, *_ORIGIN}.difference(header):
                raise at(file.name, line, f"the ISC's header lacks {', '.join(sorted(missing))}")
        elif header and sum(map(is_number, cells)) > 1:  # the page has other text before and after
            if len(cells) != len(header):
                raise at(file.name, line, f"expected {len(header)} fields, not {quote(text)}")
            *place, phase, reported, day, time = (cells[header.index(name)] for name in _PICK)
            last = dict(zip(header, cells, strict=True))
            origin_day, origin_time, *origin = (last[name] for name in _ORIGIN)
            arrival = f"{day}T{time}" if time else ""
            yield line, [*place, phase or reported, arrival, f"{origin_day}T{origin_time}", *origin]
