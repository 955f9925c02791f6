"""From pairs of a source and a receiver to their rows of G."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.survey import Survey
from ttfill._methods.cokrige.terms import (
    TERMS,
    WAVE,
    Axis,
    Coordinate,
    Term,
    coordinates,
    is_wanted,
)
from ttfill._utils.statistics import typical_distance
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Flags, Floats, Indices, State
from ttfill.kernels.basis import Basis
from ttfill.kernels.columns import Columns
from ttfill.kernels.rows import Rows

GROUPS = 256  # a key's lowest byte is its group
CHUNK = 2048  # rows whose entries stay in the cache
_AT_ONCE = 32  # chunks
_SHIFT = 0.37  # cells
_NO_CLOCKS = np.nan, 0.0  # for the stretch of each pick, and its shape
# In typical distances, for picks without times: how rays bend, and where sources lie.
_USUAL_CEILING, _USUAL_DEPTH = 2.0, 0.3


class Frame(NamedTuple):
    """Where the lattices stand, and their unit. `top` is the depth of the highest station.

    Rays are circles, as in an Earth whose speed is proportional to the depth below a `ceiling` that
    is so far above the top. A source without a depth is put at the `usual_depth`.
    """

    typical_length: float
    centre_x: float
    centre_y: float
    top: float
    ceiling: float
    usual_depth: float

    @classmethod
    def around(cls, survey: Survey) -> "Frame":
        picks, background = survey.picks, survey.picks.background
        sources, stations = picks.pairs.ends()
        rise = np.nan_to_num(sources[:, 2] + np.nan_to_num(stations[:, 2]))
        length = typical_distance(np.hypot(picks.pairs.distances(), rise))
        length = length or picks.aperture / 3 or 1.0
        top = -float(np.nan_to_num(stations[:, 2]).max())
        depths = background.depths[picks.source] if background else sources[:, 2]
        known = depths[np.isfinite(depths)]
        depth = float(np.median(known)) if known.size else top + _USUAL_DEPTH * length
        ceiling = background.ceiling if background else _USUAL_CEILING * length
        x, y = np.median(stations[:, :2], axis=0).tolist()
        return cls(length, x, y, top, ceiling, depth)

    def named(self) -> dict[str, float]:
        return {
            name.replace("_", " "): value for name, value in zip(self._fields, self, strict=True)
        }

    def ends(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """In its own units, with depths for both."""
        sources, receivers = pairs.sources.xyz.copy(), pairs.receivers.xyz * [1, 1, -1]
        sources[np.isnan(sources[:, 2]), 2] = self.usual_depth
        receivers[np.isnan(receivers[:, 2]), 2] = 0
        sources, receivers = (
            (own - [self.centre_x, self.centre_y, self.top]) / self.typical_length
            for own in (sources, receivers)
        )
        return sources[pairs.source], receivers[pairs.receiver]


@dataclass(frozen=True, eq=False)
class Lattices:
    """The terms of one fit, in their frame.

    Attributes
    ----------
    ratios, free : those of the waves, and whether each event is located
    joint : whether the waves share their columns
    """

    frame: Frame
    terms: list[Term]
    ratios: Floats
    free: Flags
    joint: bool

    @classmethod
    def under(
        cls, survey: Survey, free: Flags, joint: bool, given: Mapping[str, float]
    ) -> "Lattices":
        """The terms that the picks can show, and any whose amplitudes are `given`."""
        frame = Frame(*(given.get(*own) for own in Frame.around(survey).named().items()))
        picks, across = survey.picks, survey.picks.aperture / frame.typical_length
        counts = (
            picks.shape[1],
            np.median(np.bincount(picks.source[~survey.repeated])[picks.source]),
        )
        spacings = [across / np.sqrt(count) or np.inf for count in counts]
        terms = [own for own in TERMS if is_wanted(own, *spacings) or own.groups[0] in given]
        return cls(frame, terms, survey.ratios, free, joint)

    @property
    def groups(self) -> list[tuple[str, Term]]:
        return [(name, term) for term in self.terms for name in term.groups]

    def is_held(self, source: Indices) -> Flags:
        """A new source is like those of the catalogue: located, or else with errors of its own."""
        return ~np.append(self.free, self.free.any())[source]

    def coordinates(
        self, pairs: Pairs, wave: Indices | int, clocks: tuple[ArrayLike, ArrayLike] = _NO_CLOCKS
    ) -> Floats:
        """A new station has no terms of its own, since they belong to the noise of its picks."""
        source, station = pairs.known()
        return coordinates(
            self.frame.ends(pairs), source=source, station=np.where(station < 0, np.nan, station),
            wave=wave, held=self.is_held(source), stretch=clocks[0],
            clock=np.divide(clocks[1], self.ratios[wave]),
        )  # fmt: skip

    def traced(
        self,
        survey: Survey,
        places: Floats,
        threads: int | None,
        known: Columns | None = None,
        clocks: tuple[ArrayLike, ArrayLike] = _NO_CLOCKS,
    ) -> tuple[Rows, Columns]:
        """The rows of a survey, and the columns that they touch, unless those are `known`."""
        table = self.coordinates(survey.pairs_from(places), survey.wave, clocks)
        columns = known or Columns()
        rows = self._rows(table, survey.repeated, columns, known is None, threads)
        if known:  # on another machine, rounding may have left a faint entry out of the columns
            rows[2][rows[1] >= known.count] = 0
            np.minimum(rows[1], known.count - 1, out=rows[1])
        return Rows(*rows, columns.count), columns

    def read(self, pairs: Pairs, wave: int, columns: Columns, threads: int | None) -> Rows:
        """Rows over the `columns`, and then over one more for each group, for any they lack."""
        table, none = self.coordinates(pairs, wave), np.zeros(len(pairs.source), bool)
        return Rows(*self._rows(table, none, columns, False, threads), columns.count + GROUPS)

    def state(self) -> State:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def restored(cls, state: State) -> "Lattices":
        terms = [Term(*own) for own in state["terms"]]
        terms = [own._replace(axes=tuple(Axis(*axis) for axis in own.axes)) for own in terms]
        parts: State = {"frame": Frame(*state["frame"]), "terms": terms}
        return cls(**state | parts)

    def _rows(
        self, table: Floats, repeated: Flags, columns: Columns, grow: bool, threads: int | None
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Threads trace the chunks, and one numbers their keys in order."""
        basis, flags = self._basis(), repeated.view(np.uint8)
        starts, index, value = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32)
        chunks = [slice(start, start + CHUNK) for start in range(0, len(table), CHUNK)]
        for some in (chunks[at : at + _AT_ONCE] for at in range(0, len(chunks), _AT_ONCE)):
            parts = on_threads(
                None, lambda own: basis.entries(table[own], flags[own]), some, threads
            )
            filled = len(index)
            for whole in (index, value):  # in place, as G may fill the memory
                whole.resize(filled + sum(len(own[1]) for own in parts), refcheck=False)
            for ends, keys, values in parts:
                starts, own = np.append(starts, filled + ends), slice(filled, filled + len(keys))
                index[own] = columns.add(keys) if grow else columns.find(keys)
                value[own], filled = values, own.stop
        return starts, index, value, flags

    def _basis(self) -> Basis:
        """Each lattice is shifted by its own part of a cell, so that their nodes do not line up."""
        described, group = [], 0
        for number, term in enumerate(self.terms):
            axes = [*term.axes, *[WAVE] * (term.is_shared and not self.joint)]
            shifts = [_SHIFT * number * (1 + place % 2) for place in range(len(axes))]
            shifted = [
                (*axis, shift * (axis.coordinate <= Coordinate.DISTANCE))
                for axis, shift in zip(axes, shifts, strict=True)
            ]
            shared = term.is_shared and self.joint
            described.append((group, term.weight, shared, term.ray, _SHIFT * number, shifted))
            group += len(term.groups)
        return Basis(described, self.frame.ceiling / self.frame.typical_length)
