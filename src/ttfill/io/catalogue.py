"""All that a file said, kept so that it can be written again with its picks untouched."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ttfill._data.columns import SOURCE
from ttfill._data.sites import Sites
from ttfill._utils.types import Floats
from ttfill.io.cells import Table, collect
from ttfill.io.headings import ColumnAt
from ttfill.io.text import at, is_number, quote

FILLED = "filled by ttfill"
FILLED_SUFFIX = "_filled"


@dataclass
class Event:
    """An origin time (year, month, day, hour, minute, second) and magnitude, as written.

    Events from a .pha or src_rec file also keep their own line and those of their picks.
    """

    time: tuple[str, ...] | None
    magnitude: str
    header: str = ""
    picks: list[str] = field(default_factory=list)


@dataclass
class Catalogue:
    """Every observed pick of a file, usable or not, and its events by name.

    A pick of zero weight has an infinite uncertainty. `weighted` says that uncertainties came
    from weights, so that an uncertainty of 1 is a weight of 1.
    """

    format: str
    picks: Table
    events: dict[str, Event] = field(default_factory=dict)
    sources: Sites | None = None
    weighted: bool = False
    paths: tuple[Path, ...] = ()


class Place(NamedTuple):
    """A source or a station as the catalogue formats give it: degrees, and km down or up."""

    name: str
    lat: float
    lon: float
    z: float


class Arrival(NamedTuple):
    """A pick to write. Its `precision` is the uncertainty of a best pick over its own."""

    station: Place
    phase: str
    travel_time: float
    precision: float
    filled: bool


def from_weights(weights: Floats) -> Floats:
    """Uncertainties for weights that multiply residuals. The sign is only a flag."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.abs(weights)


def clock_fields(moment: datetime) -> tuple[str, ...]:
    """A moment as an event's six fields, in UTC."""
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC)
    return (*map(str, moment.timetuple()[:5]), f"{moment.second}.{moment.microsecond:06d}")


class EventLines:
    """Gathers the event lines of a .pha or src_rec file, which begin alike."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.events: dict[str, Event] = {}
        self._rows: dict[str, tuple[int, list[str]]] = {}

    def add(self, name: str, fields: list[str], header: str, line: int) -> Event:
        """The event whose `fields` are its time (six), lat, lon, depth, magnitude and the rest."""
        time = fields[:6]
        if not (all(map(str.isdecimal, time[:5])) and is_number(time[5])):
            cause = f"{quote(' '.join(time))} is no year, month, day, hour, minute and second"
            raise at(self.file, line, cause)
        row = [name, *fields]
        first_line, first = self._rows.setdefault(name, (line, row))
        if first != row:
            cause = f"the id {quote(name)} already belongs to another event, on line {first_line}"
            raise at(self.file, line, cause)
        return self.events.setdefault(name, Event(tuple(time), fields[9], header))

    def sources(self) -> Sites:
        """Where the events are."""
        positions = {"source": 0, "source_lat": 7, "source_lon": 8, "source_depth": 9}
        fields = {name: ColumnAt(position) for name, position in positions.items()}
        table = collect(self.file, self._rows.values(), fields, plain=True)
        table.check(*positions)
        return Sites.from_columns(table.columns["source"], table.columns, SOURCE)
