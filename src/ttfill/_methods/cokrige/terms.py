"""The columns of G, as a table. A term is a lattice of B-splines in some of a pick's coordinates.

Lengths are in typical distances from source to station. The columns of a term share one prior
*amplitude*, but a lattice of slowness has one for each band of depth.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ttfill._utils.types import Floats


class Coordinate(IntEnum):
    """Of a pick. The kernel traces its ray between the first three and the next three."""

    SOURCE_X = 0
    SOURCE_Y = 1
    SOURCE_DEPTH = 2
    X = 3
    Y = 4
    DEPTH = 5
    DISTANCE = 6
    SOURCE = 7
    STATION = 8
    WAVE = 9
    STRETCH = 10  # of a clock's error
    # The others weigh a term.
    ONE = 11
    LENGTH = 12  # grows with the ray's length, from 0 to √2
    HELD = 13  # the same, but 0 if the event is located
    UNPLACED = 14  # 1 if the source has no position
    CLOCK = 15  # the shape of that stretch, over the wave's ratio


class Axis(NamedTuple):
    coordinate: int
    order: int = 1  # 1 gives each whole number its own column; 2 is linear, and 3 quadratic
    cell: float = 1.0


class Term(NamedTuple):
    """`guess` is the first amplitude, in spreads of the residuals. `ray` is a cell of slowness."""

    name: str
    guess: float
    axes: tuple[Axis, ...] = ()
    weight: int = Coordinate.ONE
    ray: float = 0.0

    def has(self, coordinate: Coordinate) -> bool:
        return any(axis.coordinate == coordinate for axis in self.axes)

    @property
    def groups(self) -> list[str]:
        """The names of its amplitudes."""
        return [f"{self.name}, band {band}" for band in range(BANDS)] if self.ray else [self.name]

    @property
    def is_shared(self) -> bool:
        """Whether it is the same for P and S, but for their ratio."""
        return not (self.has(C.WAVE) or self.weight in (C.WAVE, C.CLOCK))

    @property
    def detail(self) -> float:
        """Its cell among the receivers."""
        return next((axis.cell for axis in self.axes if axis.coordinate == C.X), math.inf)

    @property
    def mean_square(self) -> float:
        """The usual sum of a pick's squared entries, for a weight of 1."""
        return math.prod({1: 1, 2: 2 / 3, 3: 0.55}[axis.order] for axis in self.axes)


C = Coordinate
BANDS = 4
SOURCE, STATION, WAVE = Axis(C.SOURCE), Axis(C.STATION), Axis(C.WAVE)
_RAYS = (1.6, 0.8, 0.4, 0.2, 0.1)
_LADDER = tuple(1.6 / 2**step for step in range(9))
_USUAL_DETAIL = 0.2  # finer maps are made only where the receivers stand that close


def _map(cell: float) -> tuple[Axis, ...]:
    return Axis(C.X, 3, cell), Axis(C.Y, 3, cell)


def _region(cell: float, depth: bool = True) -> tuple[Axis, ...]:
    coordinates = (C.SOURCE_X, C.SOURCE_Y, C.SOURCE_DEPTH)[: 2 + depth]
    return tuple(Axis(coordinate, 2, cell) for coordinate in coordinates)


def _curve(cell: float) -> tuple[Axis, ...]:
    return Axis(C.DISTANCE, 3, cell), Axis(C.SOURCE_DEPTH, 2, cell / 2)


LEVEL = Term("level", 3.0, (WAVE,))
CLOCKS = Term("clocks", 1.0, (Axis(C.STRETCH),), C.CLOCK)
TERMS = (
    LEVEL,
    CLOCKS,
    *(Term(f"slowness {cell}", 0.3, ray=cell) for cell in _RAYS),
    Term("station delay", 0.3, (STATION,)),
    Term("curve", 0.3, _curve(0.3)),
    *(
        Term(f"station paths {cell}", 0.3, (STATION, *_region(cell)), C.LENGTH)
        for cell in (0.3, 0.1)
    ),
    *(Term(f"second wave's slowness {cell}", 0.15, weight=C.WAVE, ray=cell) for cell in (0.6, 0.1)),
    Term("second wave's source delay", 0.1, (SOURCE,), C.WAVE),
    Term("second wave's station delay", 0.15, (STATION,), C.WAVE),
    Term("second wave's curve", 0.15, _curve(0.6), C.WAVE),
    Term("second wave's station paths", 0.15, (STATION, *_region(0.2)), C.WAVE),
    *(Term(f"surface {cell}", 0.3, _map(cell)) for cell in _LADDER[2:]),
    Term("paths", 0.3, (*_region(1.2, depth=False), *_map(0.6)), C.LENGTH),
    Term("source region", 0.2, _region(0.5), C.HELD),
    *(Term(f"own field {cell}", 0.2, (SOURCE, *_map(cell)), C.HELD) for cell in _LADDER[1:]),
    *(Term(f"unplaced {cell}", 0.5, (SOURCE, *_map(cell)), C.UNPLACED) for cell in _LADDER[:3]),
)


def is_wanted(term: Term, spacing: float, own_spacing: float) -> bool:
    """Whether the picks can show it, with these gaps between all stations and a source's own."""
    if term.weight == C.HELD and term.has(C.SOURCE):
        return term.detail >= min(_LADDER[1], own_spacing)
    return term.detail >= min(_USUAL_DETAIL, spacing)


def coordinates(ends: tuple[Floats, Floats], **others: ArrayLike) -> Floats:
    """The table that the kernel reads, from the positions of the sources and the receivers."""
    table = np.empty((len(ends[0]), len(C)))
    table[:, : C.DISTANCE] = np.hstack(ends)
    away = ends[1] - ends[0]
    table[:, C.DISTANCE] = distance = np.hypot(away[:, 0], away[:, 1])
    length = np.hypot(distance, away[:, 2])
    table[:, C.UNPLACED] = unplaced = np.isnan(length)
    table[:, C.LENGTH] = np.where(unplaced, 1, np.sqrt(2 * length / (length + 1)))
    table[:, C.ONE] = 1
    for name, column in others.items():
        table[:, Coordinate[name.upper()]] = column
    table[:, C.HELD] *= table[:, C.LENGTH]
    return table
