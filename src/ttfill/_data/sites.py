"""Tables of named places: the sources and the stations of a survey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data.columns import SOURCE, STATION, Columns, labels
from ttfill._utils import checks
from ttfill._utils.grouping import factorise
from ttfill._utils.messages import first_few
from ttfill._utils.types import Flags, Floats, Indices, Names
from ttfill.errors import InputError, warn

AXES = ("x", "y", "z", "lon", "lat", "burial", "fixed")
_FIELDS = ("name", *AXES)
_SAME_HEIGHT = 1.001e-3  # km: lists round elevations to a metre


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sites:
    """Names with positions, as read-only arrays of one length. NaN stands for unknown.

    Each parameter becomes an attribute.

    Parameters
    ----------
    name : array of text or integers
    x, y : array
        Map coordinates, in km if they were projected.
    z : array
        The depth of a source or the elevation of a station, in km.
    lon, lat : array
        Degrees.
    burial : array
        How far a station's sensor lies below the ground, in km. `z` is that of the sensor.
    fixed : array
        1 for a source whose place and time are known, such as a shot. It is never relocated.

    Examples
    --------
    >>> ttfill.Sites(["ST1", "ST2"], x=[0, 5], y=[3, 4])
    <Sites: 2 (ST1, ST2), with x, y>
    """

    name: Names
    x: Floats
    y: Floats
    z: Floats
    lon: Floats
    lat: Floats
    burial: Floats
    fixed: Floats

    def __init__(
        self,
        name: ArrayLike,
        x: ArrayLike = np.nan,
        y: ArrayLike = np.nan,
        z: ArrayLike = np.nan,
        lon: ArrayLike = np.nan,
        lat: ArrayLike = np.nan,
        burial: ArrayLike = np.nan,
        fixed: ArrayLike = np.nan,
    ) -> None:
        names = labels("name", name).reshape(-1)
        columns = {"name": names}
        for axis, given in zip(AXES, (x, y, z, lon, lat, burial, fixed), strict=True):
            values = checks.floats(axis, given)
            if values.shape not in ((), names.shape):
                raise InputError(f"{axis} has shape {values.shape}, but name has {names.shape}")
            columns[axis] = np.full(names.shape, values)
        for field, column in columns.items():
            column.flags.writeable = False
            object.__setattr__(self, field, column)

    @classmethod
    def from_columns(cls, names: Names, columns: Columns, axes: Mapping[str, str]) -> "Sites":
        """One site a row, placed by those of the `columns` that `axes` names."""
        return cls(names, **{axis: columns.get(name, np.nan) for axis, name in axes.items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        Sites.__init__(self, **state)  # older pickles lack some of the columns

    def __len__(self) -> int:
        return len(self.name)

    def __getitem__(self, rows: Indices | Flags | slice) -> "Sites":
        return Sites(*(getattr(self, field)[rows] for field in _FIELDS))

    def __repr__(self) -> str:
        known = [axis for axis in AXES if not np.isnan(getattr(self, axis)).all()]
        names = first_few(self.name[self.name.astype(str) != ""], 3) or "unnamed"
        return f"<Sites: {len(self):,} ({names}), with {', '.join(known) or 'no positions'}>"

    def find(self, names: ArrayLike) -> Indices:
        """The first entry with each name, or -1. Names compare as text, so 7 finds "7".

        Parameters
        ----------
        names : array of text or integers

        Returns
        -------
        array of int

        Examples
        --------
        >>> picks.sources.find(["EV3", "unheard of"])
        array([ 2, -1])
        """
        entries = {str(name): i for i, name in reversed(list(enumerate(self.name.tolist())))}
        entries.pop("", None)
        wanted = labels("names", names)
        found = [entries.get(str(name), -1) for name in wanted.ravel().tolist()]
        return np.array(found, dtype=np.intp).reshape(wanted.shape)

    def join(self, *others: "Sites") -> "Sites":
        """These sites followed by the other ones."""
        return Sites(*(np.concatenate([getattr(s, f) for s in (self, *others)]) for f in _FIELDS))


def positions(sites: Sites) -> Floats:
    """A row of x, y and z for each site."""
    return np.column_stack([sites.x, sites.y, sites.z])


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
            "sources at more than one place, of which the first is used: "
            f"{first_few(every.name[moved])}"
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
        warn(
            f"stations at more than one place, each of which is used as a station "
            f"of its own: {first_few(table.name[again])}"
        )
    return table, index[len(every) - len(rows) :]


def station_keys(sites: Sites, *, on_map: bool) -> Indices:
    """Numbers that are equal where both name and position are: x, y if `on_map`, or lon, lat.

    Elevations that differ count as different positions. An unknown one is the first that is known.
    """
    place = sites.x + 1j * sites.y if on_map else sites.lon + 1j * sites.lat
    merged, keys = _merge(sites, factorise(sites.name)[0] * len(sites) + factorise(place)[0])
    rise = np.nan_to_num(sites.z - merged.z[keys])
    return keys * len(sites) + factorise(np.where(np.abs(rise) > _SAME_HEIGHT, rise, 0))[0]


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
