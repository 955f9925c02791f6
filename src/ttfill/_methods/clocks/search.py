"""The search for clock errors: look closely at the unsteady stations, and pool what they share."""

from typing import NamedTuple

import numpy as np

from ttfill._methods.clocks.pooling import leading, pooled, suggested
from ttfill._methods.clocks.record import WANDER, Lines, Record
from ttfill._methods.clocks.segments import FEWEST_EVENTS
from ttfill._methods.clocks.shape import searched
from ttfill._methods.clocks.sound_level import Delays, stretches_of
from ttfill._methods.clocks.stretches import Stretch
from ttfill._methods.clocks.timeline import Misses, Timeline
from ttfill._utils.types import Floats

_ROUNDS = 8  # each frees the events of the errors that the last one found
# Sizes in scatters: the change in a station's misses that is worth a new look, the change in an
# error that is worth a new round, and the most that one pick adds to a run.
_CHANGED, _SETTLED, _CLIP = 0.3, 0.3, 2.5
_MOST_WANDER = 0.5  # beyond it, the network's unrest may itself come from clocks
_SHORTEST = 8  # picks in a run
_UNSTEADY = 3.5  # standard deviations of a run's mean, beyond which its station is looked at


class _Look(NamedTuple):
    """A station's misses when it was last looked at, and what was made of them."""

    misses: Floats
    lines: Lines
    gain: float


def find_stretches(timeline: Timeline) -> list[Stretch]:
    errors, found, looks = np.zeros(len(timeline)), list[Stretch](), dict[int, _Look]()
    for _ in range(_ROUNDS if len(timeline) else 0):
        misses = timeline.misses(errors)
        found = _round(timeline, misses, errors, {own.station for own in found}, looks)
        before, errors = errors, np.zeros(len(timeline))
        for stretch in leading(timeline, found):
            rows = timeline.rows(stretch.station)
            errors[rows] += stretch.at(timeline.when[rows])
        change = ((errors - before) / misses.scale)[(errors != 0) | (before != 0)]
        if change @ change <= _SETTLED**2 * len(change):
            break
    return sorted(found)


def _round(
    timeline: Timeline, misses: Misses, errors: Floats, faulty: set[int], looks: dict[int, _Look]
) -> list[Stretch]:
    """All the stretches. A station is looked at again only if its misses have changed."""
    scores = ((misses.size - errors) / misses.scale).clip(-_CLIP, _CLIP)
    (unsteady, wander), delays = _unsteady(timeline, scores), Delays(timeline, misses)
    found, gains = list[Stretch](), dict[int, float]()
    for station in sorted(faulty | unsteady | delays.never_right()):
        rows, record = timeline.rows(station), Record(timeline, misses, station, wander)
        if len(record.times) < FEWEST_EVENTS:
            continue
        earlier = looks[station].misses if station in looks else np.inf
        change = ((record.values - earlier) / misses.scale[rows]).clip(-_CLIP, _CLIP)
        if np.mean(change**2) > _CHANGED**2:
            looks[station] = _Look(record.values, *searched(record))
        found += stretches_of(record, looks[station].lines, delays)
        gains[station] = looks[station].gain
    return pooled(timeline, suggested(timeline, misses, wander, found, gains))


def _unsteady(timeline: Timeline, scores: Floats) -> tuple[set[int], float]:
    """The stations that have a run of picks to one side, and how far the usual station wanders."""
    sums, station = np.append(0, np.cumsum(scores)), timeline.station
    runs, length, wander = [], _SHORTEST, WANDER
    while length <= np.diff(timeline.starts).max():
        at = np.flatnonzero(station[length - 1 :] == station[: len(station) - length + 1])
        runs.append((length, station[at], (sums[at + length] - sums[at]) / length))
        length *= 2
    for length, _, means in runs[1:2]:  # 0.455 is the median square of a normal number
        wander = float(np.sqrt(max(np.median(means**2) / 0.455 - 1 / length, WANDER**2)))
    usual = min(wander, _MOST_WANDER) ** 2
    far = (own[means**2 > _UNSTEADY**2 * (1 / length + usual)] for length, own, means in runs)
    return {station for own in far for station in np.unique(own).tolist()}, wander
