"""The simple predictions that a method has to beat."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ttfill._data.picks import Picks
from ttfill._utils.types import Floats, Indices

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
