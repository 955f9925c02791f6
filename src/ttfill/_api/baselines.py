"""The simple predictions that a method has to beat."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import lsqr

from ttfill._data.picks import Picks
from ttfill._data.sites import positions
from ttfill._utils.grouping import split_by
from ttfill._utils.statistics import medians_by
from ttfill._utils.types import Floats, Indices

NEIGHBOURS = (2, 4, 8, 16, 32, 64)
_ALTERNATIONS = 3
_DAMPING = 0.1  # only so that the terms of what has no picks are zero


def constant_terms(picks: Picks, source: Indices, station: Indices) -> Floats:
    """A constant for each source plus one for each station, fitted by least squares.

    `source` and `station` are entries of the picks' tables. A station of -1 has no term.
    """
    sources, count = len(picks.sources), len(picks)
    columns = np.column_stack([picks.source_index, sources + picks.station_index]).ravel()
    shape = count, sources + len(picks.stations)
    design = sp.csr_array((np.ones(2 * count), columns, 2 * np.arange(count + 1)), shape)
    terms = lsqr(design, picks.residual, damp=_DAMPING, atol=1e-10, btol=1e-10)[0]
    return np.asarray(terms[source] + np.append(terms[sources:], 0)[station])


def source_specific_terms(picks: Picks, source: Indices, station: Indices) -> Floats:
    """SSST, as a row for each k of `NEIGHBOURS`. The other arguments are as in `constant_terms`.

    A pick's station term is the median residual of the k nearest other events at that station. It
    alternates with a constant for each event.
    """
    from scipy.spatial import KDTree

    assert picks.residual is not None
    places, count = np.nan_to_num(positions(picks.sources)), len(picks)
    every_source = np.concatenate([picks.source_index, source])
    every_station = np.concatenate([picks.station_index, station])
    nearest = np.full((len(every_source), NEIGHBOURS[-1]), count, np.int32)  # `count` is no pick
    for rows in split_by(every_station):
        if (own := rows[rows < count]).size:
            tree = KDTree(places[every_source[own]])
            ranks = tree.query(places[every_source[rows]], NEIGHBOURS[-1] + 1)[1]
            found = np.append(own, count)[ranks]
            itself = np.cumsum(found == rows[:, None], axis=1) * (rows < count)[:, None] > 0
            nearest[rows] = np.where(itself[:, :-1], found[:, 1:], found[:, :-1])

    predictions = []
    for k in NEIGHBOURS:
        events = np.zeros(len(places))
        for _ in range(_ALTERNATIONS):
            terms = _row_medians(picks.residual - events[picks.source_index], nearest[:count, :k])
            events = medians_by(picks.source_index, picks.residual - terms, len(places))
        terms = _row_medians(picks.residual - events[picks.source_index], nearest[count:, :k])
        predictions.append(events[source] + terms)
    return np.array(predictions)


def _row_medians(values: Floats, members: NDArray[np.int32]) -> Floats:
    """The median of each row's members, or 0 if it has none."""
    ordered = np.sort(np.append(values, np.inf).astype(np.float32)[members], axis=1)
    counts = np.count_nonzero(members < len(values), axis=1)
    middle = np.take_along_axis(ordered, np.column_stack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.where(counts > 0, middle.mean(axis=1, dtype=float), 0)
