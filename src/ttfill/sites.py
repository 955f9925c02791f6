"""Tables of named places: the sources and the stations of a survey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill import checks
from ttfill.checks import Flags, Floats, Indices, Names
from ttfill.columns import SOURCE, STATION, Columns, factorise, labels
from ttfill.errors import InputError, warn

AXES = ("x", "y", "z", "lon", "lat")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sites:
    """Names with positions, as read-only arrays of one length. NaN stands for unknown.

    Attributes
    ----------
    name : array of text or integers
    x, y : array
        Map coordinates, in km if they were projected.
    z : array
        The depth of a source or the elevation of a station, in km.
    lon, lat : array
        Degrees.
    """

    name: Names
    x: Floats
    y: Floats
    z: Floats
    lon: Floats
    lat: Floats

    def __init__(
        self,
        name: ArrayLike,
        x: ArrayLike = np.nan,
        y: ArrayLike = np.nan,
        z: ArrayLike = np.nan,
        lon: ArrayLike = np.nan,
        lat: ArrayLike = np.nan,
    ) -> None:
        names = labels("name", name).reshape(-1)
        vars(self)["name"] = names
        for axis, given in zip(AXES, (x, y, z, lon, lat), strict=True):
            values = checks.floats(axis, given)
            if values.shape not in ((), names.shape):
                raise InputError(f"{axis} has shape {values.shape}, but name has {names.shape}")
            vars(self)[axis] = np.full(names.shape, values)
        for column in vars(self).values():
            column.flags.writeable = False

    @classmethod
    def from_columns(cls, names: Names, columns: Columns, axes: Mapping[str, str]) -> "Sites":
        """One site a row, placed by those of the `columns` that `axes` names."""
        return cls(names, **{axis: columns.get(name, np.nan) for axis, name in axes.items()})

    def __len__(self) -> int:
        return len(self.name)

    def __getitem__(self, rows: Indices | Flags | slice) -> "Sites":
        return Sites(**{field: column[rows] for field, column in vars(self).items()})

    def __repr__(self) -> str:
        return f"<Sites: {len(self):,}>"

    def find(self, names: ArrayLike) -> Indices:
        """The first entry with each name, or -1. Names compare as text, so 7 finds "7"."""
        entries = {str(name): i for i, name in reversed(list(enumerate(self.name.tolist())))}
        entries.pop("", None)
        wanted = labels("names", names)
        found = [entries.get(str(name), -1) for name in wanted.ravel().tolist()]
        return np.array(found, dtype=np.intp).reshape(wanted.shape)

    def join(self, other: "Sites | None") -> "Sites":
        """These sites followed by the `other` ones."""
        if other is None:
            return self
        return Sites(**{f: np.concatenate([v, getattr(other, f)]) for f, v in vars(self).items()})


def tabulate_sources(columns: Columns, known: Sites | None) -> tuple[Sites, Indices]:
    """The `known` sources, then the rest by first appearance; and each row's entry among them."""
    rows = Sites.from_columns(columns["source"], columns, SOURCE)
    every = rows if known is None else known.join(rows)
    table, index = _merge(every, every.name)
    moved = np.zeros(len(every), dtype=bool)
    for axis in AXES:
        moved |= np.abs(getattr(every, axis) - getattr(table, axis)[index]) > 1e-9
    if moved.any():
        warn(
            f"sources at more than one place, of which the first is used: {some(every.name[moved])}"
        )
    return table, index[len(every) - len(rows) :]


def tabulate_stations(columns: Columns, known: Sites | None) -> tuple[Sites, Indices]:
    """The `known` stations, then each new pair of name and position; and each row's entry."""
    names = columns.get("station", np.full(len(columns["source"]), ""))
    rows = Sites.from_columns(names, columns, STATION)
    every = rows if known is None else known.join(rows)
    table, index = _merge(every, station_keys(every, on_map="x" in columns))
    first = table.find(table.name)
    again = (first >= 0) & (first != np.arange(len(table)))
    again[: 0 if known is None else len(known)] = False  # reported when that table was made
    if again.any():
        warn(f"stations at more than one place, each taken as given: {some(table.name[again])}")
    return table, index[len(every) - len(rows) :]


def station_keys(sites: Sites, *, on_map: bool) -> Indices:
    """Numbers that are equal where both name and position are: x, y if `on_map`, or lon, lat."""
    place = sites.x + 1j * sites.y if on_map else sites.lon + 1j * sites.lat
    return factorise(sites.name)[0] * len(sites) + factorise(place)[0]


def some(names: ArrayLike, most: int = 5) -> str:
    """The first few distinct names, for a message."""
    distinct = list(dict.fromkeys(map(str, np.ravel(names).tolist())))
    others = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + others


def _merge(sites: Sites, keys: Any) -> tuple[Sites, Indices]:
    """One site for each key, with the first of each coordinate that is known."""
    index, first = factorise(keys)
    merged = {}
    for axis in AXES:
        values = getattr(sites, axis)
        known = np.flatnonzero(np.isfinite(values))
        row = np.full(len(first), len(sites))
        np.minimum.at(row, index[known], known)
        merged[axis] = np.append(values, np.nan)[row]
    return Sites(sites.name[first], **merged), index
