"""Several picks of one phase for one source and station: copies, and later arrivals."""

import numpy as np

from ttfill._data.picks import Picks
from ttfill._utils.grouping import factorise
from ttfill._utils.types import Flags, Indices


def stand_ins(picks: Picks) -> Indices:
    """For each row, the row that counts for it: itself, or the one that it is a copy of.

    It is -1 for a later arrival, such as a Pg behind a Pn. Repeats that differ stay apart.
    """
    rows = np.arange(len(picks))
    pair = picks.source_index * len(picks.stations) + picks.station_index
    if np.diff(np.sort(pair)).all():
        return rows
    values = picks.travel_time if picks.residual is None else picks.residual
    assert values is not None
    uncertainty = np.ones(len(picks)) if picks.uncertainty is None else picks.uncertainty
    counted = rows[~later_arrivals(picks)]
    order = counted[np.lexsort((uncertainty[counted], values[counted], pair[counted]))]
    stand_in = np.full(len(picks), -1)
    stand_in[order] = _first_of_run(order, np.diff(pair[order]) | (np.diff(values[order]) != 0))
    return stand_in


def distinct_rows(picks: Picks) -> Flags:
    """The rows that count for themselves."""
    return np.asarray(stand_ins(picks) == np.arange(len(picks)))


def later_arrivals(picks: Picks) -> Flags:
    """The picks that come after one with another label, for the same source and station."""
    if picks.phase is None or picks.travel_time is None:
        return np.zeros(len(picks), bool)
    pair, time = picks.source_index * len(picks.stations) + picks.station_index, picks.travel_time
    spelling, first = factorise(picks.phase)
    in_capitals = np.char.upper(picks.phase[first].astype(str))
    label = np.unique(in_capitals, return_inverse=True)[1][spelling]
    order = np.lexsort((label, time, pair))
    earliest = np.empty(len(picks), np.intp)
    earliest[order] = _first_of_run(order, np.diff(pair[order]))
    return np.asarray((label != label[earliest]) & (time > time[earliest]))


def _first_of_run(order: Indices, changes: Indices) -> Indices:
    """For each entry of `order`, the entry that begins its run. `changes` is 0 inside a run."""
    starts = np.append(True, changes != 0)
    return np.asarray(order[starts][np.cumsum(starts) - 1])
