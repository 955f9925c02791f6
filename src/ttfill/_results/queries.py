"""Turning the arguments of `Result.predict` into pairs of a source and a receiver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.columns import labels
from ttfill._data.observations import Pairs, Places
from ttfill._data.picks import Picks
from ttfill._data.sites import Sites, positions
from ttfill._data.station_codes import find_spelt_otherwise
from ttfill._utils import checks
from ttfill._utils.grouping import factorise_rows
from ttfill._utils.messages import first_few
from ttfill._utils.types import Floats, Indices, Names
from ttfill.errors import InputError, warn

_ROUNDING = 1e-3  # of the survey's width: a position that differs by less is the same


class PredictArguments:
    """The arguments of `Result.predict`, broadcast and checked. `picks` supplies what they omit.

    Attributes
    ----------
    queries : the pairs of a source and a receiver that they ask for
    shape : that of the answer
    strangers : the names of the sources that `picks` does not know, or knows at another place
    """

    def __init__(self, picks: Picks, order: CanonicalOrder, arguments: Mapping[str, Any]) -> None:
        given = {
            name: labels(name, value)
            if name in ("source", "station")
            else checks.floats(name, value)
            for name, value in arguments.items()
            if value is not None
        }
        try:
            self.shape = np.broadcast_shapes(*(value.shape for value in given.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items())
            raise InputError(f"the shapes do not broadcast: {shapes}") from None
        self._picks, self._size = picks, int(np.prod(self.shape))
        self._given = {name: np.broadcast_to(v, self.shape).ravel() for name, v in given.items()}
        self._same_place = _ROUNDING * order.observations.aperture
        self.uncertainty = self._numbers("uncertainty")
        checks.require("uncertainty", self.uncertainty, ~(self.uncertainty <= 0), "positive")

        source, entries, xyz, names = self._sites(
            picks.sources, "source", "source_", "source_depth"
        )
        self.strangers = names[entries < 0]
        sources = Places(np.where(entries >= 0, order.source_of[entries], -1), xyz)
        receiver, entries, xyz, names = self._sites(picks.stations, "station", "", "elevation")
        if (lost := np.isnan(xyz[:, :2]).any(axis=1)).any():
            if any(names[lost].tolist()):
                raise InputError(f"unknown stations need a position: {first_few(names[lost])}")
            raise InputError("each query needs a station, or finite x and y, or lon and lat")
        self.queries = Pairs(source, receiver, sources, order.receivers(entries, xyz))

    def _numbers(self, name: str) -> Floats:
        values = self._given.get(name, np.full(self._size, np.nan))
        checks.require(name, values, ~(np.abs(values) > 1e30), "finite")
        return values

    def _sites(
        self, table: Sites, label: str, prefix: str, vertical: str
    ) -> tuple[Indices, Indices, Floats, Names]:
        """Each query's index among the distinct sites; and their entries, positions and names."""
        x, y, lon, lat = (self._numbers(prefix + axis) for axis in ("x", "y", "lon", "lat"))
        for east, north, pair in ((x, y, ("x", "y")), (lon, lat, ("lon", "lat"))):
            if prefix and (np.isnan(east) != np.isnan(north)).any():
                raise InputError(f"{prefix}{pair[0]} and {prefix}{pair[1]} must be given together")
        xyz = np.column_stack([x, y, self._numbers(vertical)])
        if (geographic := np.isnan(x) & np.isfinite(lon + lat)).any():
            if self._picks.projection is None:
                raise InputError(f"{prefix}lon and {prefix}lat need picks in degrees, or a crs")
            projected = self._picks.projection.forward(lon[geographic], lat[geographic])
            xyz[geographic, :2] = np.column_stack(projected)

        names = self._given.get(label, np.full(self._size, ""))
        index, first = factorise_rows(names, *np.nan_to_num(xyz, nan=np.inf).T)
        names, xyz = names[first], xyz[first]
        entries = table.find(names)
        if label == "station":
            entries = _station_entries(table, names, entries, xyz)
        listed = np.where(entries[:, None] >= 0, positions(table)[entries], np.nan)
        if (moved := _gap(xyz, listed) > self._same_place).any():
            warn(
                f"{label}s at another position than in the picks count as new ones, and keep none "
                f"of their own terms: {first_few(names[moved])}"
            )
        return index, np.where(moved, -1, entries), np.where(np.isnan(xyz), listed, xyz), names


def _gap(xyz: Floats, other: Floats) -> Floats:
    """The distance along the axes that both know."""
    return np.asarray(np.sqrt(np.nansum((xyz - other) ** 2, axis=1)))


def _station_entries(table: Sites, names: Names, entries: Indices, xyz: Floats) -> Indices:
    """Entries found under any spelling, and at the nearest place where a name has several."""
    entries = entries.copy()
    named = names.astype(str) != ""
    if (entries[named] < 0).any():
        entries[named] = find_spelt_otherwise(table.name, names[named])
    first, places = table.find(table.name), positions(table)
    for other in np.flatnonzero((first >= 0) & (first != np.arange(len(table)))):
        asked = np.flatnonzero((entries >= 0) & (first[entries] == first[other]))
        if np.isnan(xyz[asked]).all(axis=1).any():
            warn(f"station {table.name[other]} has several positions, of which the first is used")
        nearer = _gap(xyz[asked], places[other]) < _gap(xyz[asked], places[entries[asked]])
        entries[asked[nearer]] = other
    return entries
