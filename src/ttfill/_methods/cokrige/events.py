"""Each event's four unknowns: its move east, north and down, and the shift of its origin time.

A *free* event is located, by Gauss–Newton steps under a prior as wide as the network. The others
are *held*. Their errors are small terms of the fit, in seconds, whose amplitudes are learnt.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ttfill._methods.cokrige.survey import Survey
from ttfill._methods.location.alone import first_moves
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.prior import Prior
from ttfill._utils.types import Flags, Floats

if TYPE_CHECKING:
    from ttfill.reference import Reference

_WIDE = np.array([1.0, 1.0, 1.5])  # typical distances: the prior of a free event's move
_LATE = 10.0  # spreads of the residuals: that of its origin time
_BLUR = 0.075  # typical distances, over which the Earth is read at the mean of the sources


class Sources(NamedTuple):
    """What a catalogue says of its sources, and the times that their picks count from.

    Attributes
    ----------
    references : one for each wave; or a function that fits those to the picks, after given moves;
        or None if the picks hold residuals
    ground : the least depth that each source may have
    free, fixed : whether it has the picks to be located, and whether its place is known
    """

    references: Sequence["Reference"] | Callable[[Floats | None], Sequence["Reference"]] | None
    ground: Floats
    free: Flags
    fixed: Flags


class Events:
    """The moves so far, and each row's `residuals` and `slopes` there."""

    def __init__(self, survey: Survey, sources: Sources, relocate: bool) -> None:
        self._survey, self._sources = survey, sources
        self.free = sources.free & relocate
        self.moves = np.zeros((len(self.free), 4))
        self._trust, self._last_sinking = np.ones(len(self.free)), np.zeros(len(self.free))
        references = sources.references or [_Gradient(1.0, 0.0)] * len(survey.ratios)
        if callable(references):
            references = _gradients(survey) if self.free.any() else references(None)
        stations = np.tile(survey.picks.stations, (len(survey.ratios), 1))
        self.arrivals = Arrivals.of(
            survey.picks.replace(station=survey.site, stations=stations),
            np.arange(len(survey.ratios)).repeat(len(survey.picks.stations)),
            references, survey.ratios.tolist(), sources.ground, self.free,
        )  # fmt: skip
        if self.free.any():
            self.moves = first_moves(self.arrivals, Prior.of(self.arrivals))[0]
        self._linearise()

    def allowed(self, shifts: Floats, doubt: Floats, trust: Floats | float = 1.0) -> Floats:
        """The `shifts`, with only the `trust`ed part of each step in depth, and none into the air.

        The other three unknowns go to where they are likeliest then, by their covariances `doubt`.
        """
        wary, free = shifts.copy(), self.free
        wary[:, 2] -= (1 - trust) * (shifts - self.moves)[:, 2]
        change = (self.arrivals.underground(wary) - shifts)[free, 2:3]
        wary[free] = shifts[free] + change * doubt[free, 2] / doubt[free, 2, 2:3]
        return np.where(free[:, None], wary, shifts)

    def step(self, shifts: Floats, doubt: Floats) -> None:
        """Go to a pass's moves. Depth can go in circles, so a step that turns back is halved."""
        back = (shifts - self.moves)[:, 2] * self._last_sinking < 0
        self._trust = np.where(back, self._trust / 2, np.minimum(1.5 * self._trust, 1))
        moves = self.arrivals.underground(self.allowed(shifts, doubt, self._trust))
        moves[~self.free] = 0
        self._last_sinking, self.moves = (moves - self.moves)[:, 2], moves
        self._linearise()

    def fit_curves(self) -> bool:
        """Replace the gradients by curves, now that wrong places cannot bend those."""
        if not (callable(fitted := self._sources.references) and self.free.any()):
            return False
        self.arrivals = dataclasses.replace(self.arrivals, references=fitted(self.moves))
        self._linearise()
        return True

    def keep_level(self) -> float:
        """Shift all the origin times so that the moves add nothing to the first wave's usual time.

        Without a fixed source, only Vp/Vs tells such a shift from a delay at all the stations, and
        that is rarely known well enough. Returns what the free events' residuals gain.
        """
        if self._sources.fixed.any() or not self.free.any():
            return 0.0
        survey = self._survey
        rows = self.free[survey.picks.source] & (survey.wave == 0)
        listed = self.arrivals.take(rows).linearised(np.zeros_like(self.moves))[0]
        delay = float(np.median(listed - self.residuals[rows])) if rows.any() else 0.0
        self.moves[self.free, 3] -= delay
        self.residuals += delay * self.free[survey.picks.source]
        return delay

    def deviations(self, held: Floats, length: float, spread: float) -> Floats:
        """Those of the priors. `held` has the amplitudes of a mislocation and of an origin time."""
        wide = np.hypot(np.append(_WIDE * length, _LATE * spread), self.moves)
        deviations = np.where(self.free[:, None], wide, held[[0, 0, 0, 1]])
        deviations[self._sources.fixed, :3] = 0
        return deviations

    def places(self) -> Floats:
        """Where the sources are, with the depths that the times suggest for those without one."""
        picks = self._survey.picks
        places = picks.sources + self.moves[:, :3]
        if picks.background is not None:
            places[:, 2] = np.where(np.isnan(places[:, 2]), picks.background.depths, places[:, 2])
        return np.asarray(places)

    def as_listed(self, delays: Floats) -> Arrivals:
        """The arrivals with more `delays`, from the listed places plus only the usual move.

        Each event's own move may have taken up a clock's error. All that could move are free.
        """
        picks, free = self.arrivals.picks, self.free
        usual = np.outer(free, np.median(self.moves[free], axis=0)) if free.any() else self.moves
        moves = self.arrivals.underground(usual)
        values, sources = (
            picks.value + delays - moves[picks.source, 3],
            picks.sources + moves[:, :3],
        )
        picks = picks.replace(value=values, sources=sources)
        return dataclasses.replace(self.arrivals, picks=picks, free=self._sources.free)

    def _linearise(self) -> None:
        ratio = self._survey.ratio
        residuals, slopes = self.arrivals.linearised(self.moves)
        self.residuals, self.slopes = residuals * ratio, slopes * ratio[:, None]


def held_slopes(ends: tuple[Floats, Floats], ratio: Floats) -> Floats:
    """For a mislocation in seconds of the first wave: the direction from the receiver."""
    away = ends[0] - ends[1]
    length = np.sqrt(np.einsum("ij,ij->i", away, away))
    direction = np.nan_to_num(away * (ratio / np.maximum(length, 1e-9))[:, None])
    return np.column_stack([direction, np.ones(len(away))])


def smoothed(places: Floats, crowd: Floats, length: float) -> Floats:
    """Each place's mean with the `crowd` of located sources around it, under Gaussian weights.

    The Earth is read there. Within a cluster, a slope of the Earth's delays looks just like a
    stretching of the cluster, and the slope would win.
    """
    from scipy.spatial import KDTree

    width, placed = _BLUR * length, np.isfinite(places).all(axis=1)
    if not (len(crowd) and placed.any()):
        return places
    # A crowd in one small cell counts as one point, so that a cluster's cost stays bounded.
    cells = np.floor((crowd - crowd.min(axis=0)) / width).astype(np.int64)
    _, cell, counts = np.unique(cells @ [1, 2**21, 2**42], return_inverse=True, return_counts=True)
    sums = np.column_stack([*(np.bincount(cell, own) for own in crowd.T), counts])
    near = KDTree(places[placed]).sparse_distance_matrix(
        KDTree(sums[:, :3] / sums[:, 3:]), 4 * width, output_type="coo_matrix"
    )
    near.data = np.exp(-((near.data / width) ** 2) / 2)
    totals, places = near @ sums, places.copy()
    places[placed] = (totals[:, :3] + places[placed]) / (totals[:, 3:] + 1)
    return places


@dataclass(frozen=True)
class _Gradient:
    """The times of a speed that grows evenly with depth, and is 1/`slowness` at sea level."""

    ceiling: float
    slowness: float

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        source, receiver = (
            np.maximum(self.ceiling + np.nan_to_num(own), self.ceiling / 10)
            for own in (depth, np.negative(elevation))
        )
        square = np.nan_to_num(np.square(distance)) + (source - receiver) ** 2
        return np.asarray(
            2 * self.slowness * self.ceiling * np.arcsinh(np.sqrt(square / (4 * source * receiver)))
        )

    def describe(self) -> dict[str, Any]:
        return {"kind": "gradient", **vars(self)}


def _gradients(survey: Survey) -> list["Reference"]:
    picks = survey.picks
    assert picks.background is not None
    ceiling, depths = picks.background.ceiling, picks.background.depths[picks.source]
    shape = _Gradient(ceiling, 1).travel_time(
        picks.pairs.distances(), depths, picks.stations[picks.station, 2]
    )
    return [
        _Gradient(ceiling, float(np.median(picks.value[rows] / np.maximum(shape[rows], 1e-300))))
        for rows in map(survey.rows_of, range(len(survey.ratios)))
    ]
