"""Steps that stations share, as when recorders of one make all take a leap second too early."""

import numpy as np

from ttfill._methods.clocks.record import Record
from ttfill._methods.clocks.segments import Segment
from ttfill._methods.clocks.shape import STEP_COST
from ttfill._methods.clocks.stretches import Stretch
from ttfill._methods.clocks.timeline import Misses, Timeline
from ttfill._utils.types import Floats

_AGREES = 2.2  # standard deviations; nearer than that, two sizes are more likely one
_WHOLE = 3.0  # the same for a whole second, which is by far the commonest step
_SHARED = 0.8  # of the picks in either of two stretches, which must be in both
_ECHO = 1.7  # an error that is so many times smaller than another at its time may be an echo
_FEWEST = 4  # picks inside a suggested stretch, and outside it


def suggested(
    timeline: Timeline, misses: Misses, wander: float, found: list[Stretch], gains: dict[int, float]
) -> list[Stretch]:
    """Try each station's step at the others. That takes less evidence than a search of all times.

    `gains` holds what a station's own stretches have gained over a steady clock.
    """
    steps = [own for own in sorted(found, key=lambda own: own.std) if own.is_step and not own.other]
    for station in np.unique(timeline.station).tolist() if steps else ():
        rows = timeline.rows(station)
        when, sizes = timeline.when[rows], misses.size[rows]
        if any(own.station == station for own in steps):
            continue
        if model := next((own for own in steps if _may_share(own, when, sizes)), None):
            stretch, gain = _tried(Record(timeline, misses, station, wander), model)
            if gain > gains.get(station, 0) and _agree(stretch, model):
                found = [*(own for own in found if own.station != station), stretch]
    return found


def _may_share(model: Stretch, when: Floats, sizes: Floats) -> bool:
    inside = model.covers(when)
    if min(inside.sum(), np.sum(~inside)) < _FEWEST:
        return False
    within, without = (np.sort(own)[len(own) // 2] for own in (sizes[inside], sizes[~inside]))
    return bool((within - without) / model.first > 0.5)


def _tried(record: Record, model: Stretch) -> tuple[Stretch, float]:
    """A station's own step at the model's times, and its gain over a steady clock."""
    begin, last = np.flatnonzero(model.covers(record.times))[[0, -1]]
    spans = [(begin, last + 1), (0, begin), (last + 1, len(record.times))]
    segments = [Segment(a, b, False) for a, b in spans if a < b]
    basis, guess = record.basis(segments), record.first_guess()
    lines, sound = (record.fit(own, basis, guess, 3) for own in (segments, [record.whole]))
    weights = np.append(0, 1 / lines.covariance.diagonal()[2::2])
    contrast = np.repeat(np.eye(len(weights))[0] - weights / weights.sum(), 2) / 2
    shift, std = contrast @ lines.ends, np.sqrt(contrast @ lines.covariance @ contrast)
    figures = map(float, (*record.times[[begin, last]], shift, shift, std))
    gain = sound.cost - lines.cost - STEP_COST
    return Stretch(record.station, *figures), gain if lines.merit(contrast) > STEP_COST else 0


def pooled(timeline: Timeline, stretches: list[Stretch]) -> list[Stretch]:
    """Steps at one time and of about one size get their mean, or else the whole second near it."""
    steps = sorted((own for own in stretches if own.is_step), key=lambda own: own.std)
    done = [own for own in stretches if not own.is_step]
    while steps:
        group = [
            own for own in steps if _agree(own, steps[0]) and _at_once(timeline, own, steps[0])
        ]
        weights = np.array([own.std for own in group]) ** -2
        size, std = np.average([own.first for own in group], weights=weights), weights.sum() ** -0.5
        if round(size) and abs(size - round(size)) < _WHOLE * std < 0.5:
            size = round(size)
        done += [own._replace(first=float(size), last=float(size)) for own in group]
        steps = [own for own in steps if own not in group]
    return done


def leading(timeline: Timeline, stretches: list[Stretch]) -> list[Stretch]:
    """Without those that may only echo a far larger one, through the events that it has moved."""
    return [
        own
        for own in stretches
        if not any(
            other.size > _ECHO * own.size and _at_once(timeline, own, other) for other in stretches
        )
    ]


def _agree(one: Stretch, other: Stretch) -> bool:
    return bool(abs(one.first - other.first) <= _AGREES * np.hypot(one.std, other.std))


def _at_once(timeline: Timeline, own: Stretch, model: Stretch) -> bool:
    """As far as the picks of its own station can tell."""
    when = timeline.when[timeline.rows(own.station)]
    ours, theirs = own.covers(when), model.covers(when)
    return bool(np.sum(ours & theirs) >= _SHARED * np.sum(ours | theirs))
