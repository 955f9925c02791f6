"""The P and S picks side by side, and their residuals and slopes at trial hypocentres."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.statistics import typical_distance
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.reference.gridded import GriddedTimes

if TYPE_CHECKING:
    from ttfill.reference import Reference

# The half-step of the slopes, in typical lengths. A shorter one would see each layer of a model as
# a step in the slope, and the events would stick there.
NUDGE = 0.01
FEWEST_PICKS = 6  # of an event that may move; four would be fitted exactly


def times_and_slopes(
    reference: "Reference", sources: Floats, receivers: Floats, nudge: float
) -> tuple[Floats, Floats]:
    """The reference times, and their slopes along the four unknowns."""
    if isinstance(reference, GriddedTimes):
        nudges = nudge * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        tried = (sources + nudges[:, None]).reshape(-1, 3), np.tile(receivers, (7, 1))
        times = reference.between(*tried).reshape(7, -1)
        return times[0], np.vstack(
            [(times[1:4] - times[4:]) / (2 * nudge), np.ones(len(sources))]
        ).T
    away, depth = (sources - receivers)[:, :2], sources[:, 2]
    distance, short = np.hypot(*away.T), 1e-3 * nudge  # times are smooth along the distance
    time, farther, deeper, higher = reference.travel_time(
        distance + np.array([[0], [short], [0], [0]]),
        depth + np.array([[0], [0], [nudge], [-nudge]]),
        receivers[:, 2],
    )
    outwards = (farther - time) / short / np.maximum(distance, short)
    down = (deeper - higher) / (2 * nudge)
    return time, np.column_stack([away * outwards[:, None], down, np.ones(len(time))])


@dataclass(frozen=True)
class Arrivals:
    """Travel times of one or two waves. Each wave has its own entry for a station.

    Attributes
    ----------
    picks : the travel times, from the listed hypocentres, sorted by source
    wave : for each station's entry, the index of its reference and its ratio
    ratios : each wave's times over the first's. The same rock delays it that much more.
    length, slowness : the typical distance from source to station, and the first wave's slowness
    ground : for each source, the least depth that it may have
    free : for each source, whether it may move
    """

    picks: Observations
    wave: Indices
    references: Sequence["Reference"]
    ratios: Floats
    length: float
    slowness: float
    ground: Floats
    free: Flags

    @classmethod
    def of(
        cls,
        picks: Observations,
        wave: Indices,
        references: Sequence["Reference"],
        ratios: Sequence[float],
        ground: Floats,
        free: Flags,
    ) -> "Arrivals":
        sources, stations = picks.pairs.ends()
        chords = np.linalg.norm(np.nan_to_num(stations) - sources * [1, 1, -1], axis=1)
        times = np.abs(picks.value) / np.array(ratios)[wave[picks.station]]
        length = typical_distance(picks.pairs.distances()) or typical_distance(chords) or 1.0
        slowness = (typical_distance(times) or 1.0) / (typical_distance(chords) or length)
        return cls(picks, wave, references, np.array(ratios), length, slowness, ground, free)

    def __len__(self) -> int:
        return len(self.picks)

    def take(self, rows: Indices | Flags) -> "Arrivals":
        return dataclasses.replace(self, picks=self.picks[rows])

    def linearised(self, moves: Floats) -> tuple[Floats, Floats]:
        """The residuals after these moves, and their slopes, both on the first wave's scale."""
        picks, wave = self.picks, self.wave[self.picks.station]
        sources = (picks.sources + moves[:, :3])[picks.source]
        times, slopes = np.empty(len(picks)), np.empty((len(picks), 4))
        for index, reference in enumerate(self.references):
            rows = wave == index
            ends = sources[rows], picks.stations[picks.station[rows]]
            times[rows], slopes[rows] = times_and_slopes(reference, *ends, NUDGE * self.length)
        ratio = self.ratios[wave]
        slopes *= (self.free[picks.source] / ratio)[:, None]
        return (picks.value - times - moves[picks.source, 3]) / ratio, slopes

    def underground(self, moves: Floats) -> Floats:
        """The moves, changed so that no free source ends in the air."""
        height = (self.ground - self.picks.sources[:, 2] - moves[:, 2]) * self.free
        push = np.where(height > 0, height + 1e-12 * self.length, 0)  # past any rounding
        return np.asarray(moves + np.outer(push, [0, 0, 1, 0]))
