"""Travel-time corrections for a locator."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ttfill._api.fitting import fitted
from ttfill._data.picks import Picks
from ttfill._results.corrections import Corrections
from ttfill._results.results import Results
from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def corrections(
    picks: "Results | Picks | pd.DataFrame",
    *,
    volume: ArrayLike | None = None,
    cell: float | None = None,
) -> Corrections:
    """Each station's static term, and its correction for any hypocentre in a volume.

    Parameters
    ----------
    picks : Results, or picks to be fitted with the defaults
    volume : (west, east, south, north, top, bottom), optional
        In km on the picks' map, and in depth. The default holds every source, with a margin.
    cell : float, optional
        The distance between its nodes, in km. The default gives about 40,000 nodes.

    Returns
    -------
    Corrections

    Examples
    --------
    >>> list(ttfill.corrections(picks).terms)
    ['station', 'phase', 'delay', 'std', 'picks']
    """
    region, cell = checked_volume(volume, cell)
    return Corrections(fitted(picks), region, cell)


def checked_volume(
    volume: ArrayLike | None, cell: float | None
) -> tuple[Floats | None, float | None]:
    cell = None if cell is None else checks.number("cell", cell)
    if volume is None:
        return None, cell
    edges = checks.floats("volume", volume)
    if edges.shape != (6,) or not (np.isfinite(edges).all() and (edges[::2] < edges[1::2]).all()):
        raise InputError("volume must be west, east, south, north, top and bottom, in rising pairs")
    return edges.reshape(3, 2), cell
