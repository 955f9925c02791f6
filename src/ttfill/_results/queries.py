"""Turning the arguments of `Result.predict` into pairs of a source and a receiver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.columns import labels
from ttfill._data.observations import Places, Queries
from ttfill._data.picks import Picks
from ttfill._data.sites import Sites, positions
from ttfill._utils import checks
from ttfill._utils.grouping import factorise
from ttfill._utils.messages import first_few
from ttfill._utils.types import Floats, Indices, Names
from ttfill.errors import InputError


class Request:
    """Broadcast and checked arguments. What is not given comes from the tables of `picks`.

    Attributes
    ----------
    shape : of the answer
    strangers : the names of the sources that `picks` does not know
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
        self.queries = Queries(source, receiver, sources, order.receivers(entries, xyz))

    def _numbers(self, name: str) -> Floats:
        values = self._given.get(name, np.full(self._size, np.nan))
        checks.require(name, values, ~(np.abs(values) > 1e30), "finite")
        return values

    def _sites(
        self, table: Sites, label: str, prefix: str, vertical: str
    ) -> tuple[Indices, Indices, Floats, Names]:
        """Each query's index among the distinct sites; and their entries, positions and names."""
        x, y, lon, lat = (self._numbers(prefix + axis) for axis in ("x", "y", "lon", "lat"))
        xyz = np.column_stack([x, y, self._numbers(vertical)])
        if (geographic := np.isnan(x) & np.isfinite(lon + lat)).any():
            if self._picks.projection is None:
                raise InputError(f"{prefix}lon and {prefix}lat need picks in degrees, or a crs")
            projected = self._picks.projection.forward(lon[geographic], lat[geographic])
            xyz[geographic, :2] = np.column_stack(projected)

        names = self._given.get(label, np.full(self._size, ""))
        index, first = factorise(names)
        for axis in np.nan_to_num(xyz, nan=np.inf).T:
            if np.isfinite(axis).any():
                index, first = factorise(index * self._size + factorise(axis)[0])
        names, xyz = names[first], xyz[first]
        entries = _nearest_namesake(table, table.find(names), xyz)
        listed = np.where(entries[:, None] >= 0, positions(table)[entries], np.nan)
        return index, entries, np.where(np.isnan(xyz), listed, xyz), names


def _nearest_namesake(table: Sites, entries: Indices, xyz: Floats) -> Indices:
    """Where one name is at several places, the entry nearest to the position that was asked for."""
    first = table.find(table.name)
    entries = entries.copy()
    for other in np.flatnonzero((first >= 0) & (first != np.arange(len(table)))):
        asked = np.flatnonzero((entries >= 0) & (first[entries] == first[other]))
        now, then = (
            np.hypot(table.x[e] - xyz[asked, 0], table.y[e] - xyz[asked, 1])
            for e in (entries[asked], other)
        )
        entries[asked[then < now]] = other
    return entries
