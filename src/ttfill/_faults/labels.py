"""P picks that are really S, and the reverse."""

import numpy as np

from ttfill._data.phases import wave
from ttfill._faults.evidence import Evidence
from ttfill._results.result import Result, at_stations, order_of, terms_of
from ttfill._results.screening import Fault
from ttfill._utils.types import Flags, Floats, Indices

_SUSPECT = 4.0  # standard deviations by which a pick must miss its own wave
_FITS = 4.0  # standard deviations within which it must fit the other wave
_NEARER = 3.0  # how many times nearer it must be to the other wave than to its own
_RATIO, _RATIO_SPREAD = 1.75, 0.02  # of S to P times, where the other wave has no fit


def label_faults(evidence: Evidence, rows: Indices) -> tuple[list[Fault], Flags]:
    waves = [wave(result.phase) for result in evidence.results]
    faults, explained = [], np.zeros(len(rows), bool)
    for phase, (given, result) in enumerate(zip(waves, evidence.results, strict=True)):
        if given is None or result.picks.travel_time is None:
            continue
        fits, sign = ("S", 1) if given == "P" else ("P", -1)
        at = np.flatnonzero(
            (evidence.phase[rows] == phase) & (sign * evidence.score[rows] > _SUSPECT)
        )
        if not (suspects := rows[at]).size:
            continue
        time, miss = result.picks.travel_time[evidence.row[suspects]], evidence.miss[suspects]
        other = evidence.results[waves.index(fits)] if fits in waves else None
        if other is not None and other.reference is not None:
            expected, deviation = _predicted(evidence, other, suspects)
        else:
            expected = (time - miss) * _RATIO**sign
            deviation = np.hypot(_RATIO_SPREAD * expected, miss / evidence.score[suspects])
        gap = np.abs(time - expected)
        explained[at] = (gap < _FITS * deviation) & (_NEARER * gap < np.abs(miss))
        for pick in suspects[explained[at]]:
            source = evidence.picks.sources.name[evidence.source[pick]].item()
            station = evidence.station_names[evidence.station[pick]]
            message = f"the {given} pick of event {source} at {station} has the time of {fits}"
            figures = {"phase": given, "fits": fits}
            faults.append(Fault("label", (station,), (source,), message, figures))
    return faults, explained


def _predicted(evidence: Evidence, other: Result, rows: Indices) -> tuple[Floats, Floats]:
    """The other wave's times, and how far one of its picks may lie from them."""
    sources = order_of(other).sources(np.arange(len(evidence.sources)))
    found = at_stations(
        other, sources, evidence.source[rows], evidence.station[rows], std=other.has_std
    )
    assert found.travel_time is not None
    usual = np.full(len(rows), terms_of(other).spread)
    return found.travel_time, usual if found.pick_std is None else found.pick_std
