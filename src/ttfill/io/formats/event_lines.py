"""What the catalogue formats have in common: a line for an event, and then its picks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ttfill._data.columns import SOURCE
from ttfill._data.phases import family
from ttfill._data.sites import Sites
from ttfill._data.tables.catalogue import Catalogue, Event
from ttfill._data.tables.cells import collect, is_number
from ttfill._data.tables.delimited import is_comment
from ttfill._data.tables.headings import ColumnAt
from ttfill._data.tables.table import Table
from ttfill._utils.messages import at, quote
from ttfill.io.file import File

FILLED = "filled by ttfill"
FILLED_SUFFIX = "_filled"

Row = tuple[int, Sequence[str]]  # the number of a line, and its cells
DEFAULT_PHASE = "P"
T = TypeVar("T")


class Place(NamedTuple):
    """A source or a station as the catalogue formats give it: degrees, and km down or up."""

    name: str
    lat: float
    lon: float
    z: float


class Arrival(NamedTuple):
    """A pick to write. Its `precision` is the best uncertainty divided by its own."""

    station: Place
    phase: str
    travel_time: float
    precision: float
    filled: bool


class NewOrigin(NamedTuple):
    """A relocated event: degrees, km, and how many seconds later than listed it began."""

    lat: float
    lon: float
    depth: float
    shift: float
    std_x: float
    std_y: float
    std_depth: float


def in_order(*names: str) -> dict[str, ColumnAt]:
    """The positions of columns that come in this order."""
    return {name: ColumnAt(position) for position, name in enumerate(names)}


def content(file: File) -> Iterator[tuple[int, str, list[str]]]:
    """The number, text and fields of each line that is neither empty nor a comment."""
    for line, text in enumerate(file.lines, 1):
        if not is_comment(text) and (fields := text.partition(" #")[0].split()):
            yield line, text, fields


def station_lines(file: File, *names: str) -> Table:
    """A list whose lines hold these columns, below any titles. Further fields are ignored."""
    rows: list[Row] = []
    for line, text, fields in content(file):
        if rows or sum(map(is_number, fields)) >= 2:
            if len(fields) < len(names):
                raise at(file.name, line, f"expected '{' '.join(names)}', not {quote(text)}")
            rows.append((line, fields))
    return collect(file.name, rows, in_order(*names), plain=True, broken={})


class EventLines:
    """Gathers the events of a file, and counts the picks that its parser leaves out."""

    def __init__(self, file: str, *, on_map: bool = False) -> None:
        self.file, self._on_map = file, on_map
        self.events: dict[str, Event] = {}
        self.shots: set[str] = set()
        self.left_out: Counter[str] = Counter()
        self._rows: dict[str, tuple[int, list[str]]] = {}

    def add(self, name: str, fields: list[str], header: str, line: int) -> Event:
        """The event whose `fields` are its time (six), lat, lon, depth, magnitude and the rest.

        A time of six empty fields is unknown.
        """
        time = fields[:6]
        if any(time) and not (all(map(str.isdecimal, time[:5])) and is_number(time[5])):
            cause = f"{quote(' '.join(time))} is no year, month, day, hour, minute and second"
            raise at(self.file, line, cause)
        row = [name, *fields]
        first_line, first = self._rows.setdefault(name, (line, row))
        if first != row:
            cause = f"the id {quote(name)} already belongs to another event, on line {first_line}"
            raise at(self.file, line, cause)
        return self.events.setdefault(
            name, Event(tuple(time) if any(time) else None, fields[9], header)
        )

    def sources(self) -> Sites:
        """Where the events are."""
        north, east = ("source_y", "source_x") if self._on_map else ("source_lat", "source_lon")
        positions = {"source": 0, north: 7, east: 8, "source_depth": 9}
        fields = {name: ColumnAt(position) for name, position in positions.items()}
        table = collect(self.file, self._rows.values(), fields, plain=True)
        table.check(*positions)
        if self.shots:
            table.columns["fixed"] = np.isin(table.columns["source"], list(self.shots)) * 1.0
        return Sites.from_columns(table.columns["source"], table.columns, SOURCE)

    def catalogue(
        self, format: str, rows: Iterable[Row], fields: Mapping[str, ColumnAt]
    ) -> Catalogue:
        """These events, with the picks that the parser yields as it adds them."""
        table = collect(self.file, rows, fields, plain=True)
        table.left_out = self.left_out
        return Catalogue(format, table, self.events, self.sources())


def first_arrivals(arrivals: list[Arrival]) -> list[Arrival]:
    return earliest(arrivals, lambda a: (a.station.name, a.phase, a.travel_time))


def earliest(picks: list[T], describe: Callable[[T], tuple[str, str, float]]) -> list[T]:
    """The picks less later arrivals of the same wave at a station, such as a Pg after a Pn."""
    described = list(map(describe, picks))
    if len({label for _, label, _ in described}) < 2:
        return picks
    first: dict[tuple[str, str], tuple[float, str]] = {}
    for station, label, time in described:
        if time == time:
            key = station, family(label)
            first[key] = min(first.get(key, (time, label)), (time, label))
    return [
        pick
        for pick, (station, label, _) in zip(picks, described, strict=True)
        if first.get((station, family(label)), (0, label))[1].upper() == label.upper()
    ]
