"""Stations whose picks are all early or late for a stretch of time."""

import numpy as np

from ttfill._faults.evidence import Evidence
from ttfill._results.screening import Fault
from ttfill._utils.grouping import split_by
from ttfill._utils.messages import date_and_time
from ttfill._utils.statistics import robust_spread
from ttfill._utils.types import Flags, Floats, Indices

_FEWEST = 6  # picks that are needed inside a stretch, and outside it
_EDGES = 300  # starts and ends of a stretch that the first, coarse search tries
_SIGNIFICANT = 5.5  # standard errors; a search over all stretches finds 4 by chance
_VISIBLE = 1.3  # the least shift that is reported, in units of the scatter of the station's picks
_ALWAYS_OFF = 8.0  # a static delay of this many usual ones is a clock that was always wrong


def clock_faults(evidence: Evidence, rows: Indices) -> tuple[list[Fault], Flags]:
    """The faults, and the rows they explain. Events without origin times keep the file's order."""
    moments, faults = evidence.moments, []
    when = moments if np.isfinite(moments[evidence.source[rows]]).all() else np.arange(len(moments))
    explained = np.zeros(len(rows), bool)
    for own in split_by(evidence.station[rows]):
        own = own[np.argsort(when[evidence.source[rows[own]]], kind="stable")]
        if (found := _shifted(evidence, rows[own])) is not None:
            explained[own[found[0]]] = True
            faults.append(_described(evidence, rows[own[found[0]]], found[1]))
    return faults, explained


def _shifted(evidence: Evidence, rows: Indices) -> tuple[slice, float] | None:
    """The stretch of one station's picks that is off, and by how much."""
    if len(rows) < _FEWEST:
        return None
    if (stretch := _most_different(evidence.miss[rows])) is not None:
        inside = np.zeros(len(rows), bool)
        inside[stretch] = True
        # The fit bends towards a shift, so its size is taken from the residuals themselves.
        total = evidence.left[rows] + evidence.delay[rows]
        within, without = np.median(total[inside]), np.median(total[~inside])
        scatter = robust_spread(total - np.where(inside, within, without))
        if abs(within - without) > _VISIBLE * scatter:
            # If the stretch is at one end, either part could be wrong: blame the larger delay.
            rest = np.flatnonzero(~inside)
            if (inside[0] or inside[-1]) and abs(within) < abs(without):
                return slice(rest[0], rest[-1] + 1), float(without - within)
            return stretch, float(within - without)
    if abs(np.median(evidence.delay[rows] / evidence.delay_spread[rows])) > _ALWAYS_OFF:
        return slice(None), float(np.median(evidence.delay[rows]))
    return None


def _most_different(values: Floats) -> slice | None:
    """The stretch whose mean differs most from that of the rest, if that is no chance."""
    count, centred = len(values), values - np.median(values)
    limit = 3 * robust_spread(centred)
    if count < 2 * _FEWEST or not limit:
        return None
    clipped = centred.clip(-limit, limit)
    clipped = (clipped - clipped.mean()) / clipped.std()
    edges = np.unique(np.linspace(0, count, _EDGES).round().astype(int))
    sums = np.append(0, np.cumsum(clipped))[edges]
    length, total = edges - edges[:, None], sums - sums[:, None]
    allowed = (length >= _FEWEST) & (count - length >= _FEWEST)
    merit = np.where(allowed, total / np.sqrt(np.maximum(length * (1 - length / count), 1)), 0)
    best = np.unravel_index(np.argmax(np.abs(merit)), merit.shape)
    if abs(merit[best]) < _SIGNIFICANT:
        return None
    # Its exact edges: the run with the greatest excess over the level halfway to the rest.
    halfway = total[best] * (1 / length[best] - 1 / (count - length[best])) / 2
    excess = np.append(0, np.cumsum(np.sign(merit[best]) * (clipped - halfway)))
    end = int(np.argmax(excess - np.minimum.accumulate(excess)))
    start = int(np.argmin(excess[: end + 1]))
    return slice(start, end) if _FEWEST <= end - start <= count - _FEWEST else None


def _described(evidence: Evidence, rows: Indices, shift: float) -> Fault:
    station = evidence.station_names[evidence.station[rows[0]]]
    ends = evidence.source[rows[[0, -1]]]
    first, last = evidence.picks.sources.name[ends].tolist()
    start, end = evidence.moments[ends].tolist()
    stretch = f"from event {first} to event {last}"
    if np.isfinite(start + end):
        stretch = f"from {date_and_time(start)} to {date_and_time(end)} (events {first} to {last})"
    message = f"the clock of station {station} may be off: its picks are shifted by {shift:+.2f} s"
    figures = {"shift": shift, "first": first, "last": last, "start": start, "end": end}
    return Fault("clock", (station,), (), f"{message} {stretch}", figures)
