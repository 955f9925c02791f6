"""Finding the bad picks of a catalogue, and what lies behind them."""

from typing import TYPE_CHECKING

import numpy as np

from ttfill._api.fitting import fitted
from ttfill._data.phases import rows_of
from ttfill._data.picks import Picks, stand_in_catalogue
from ttfill._data.tables.catalogue import Catalogue
from ttfill._faults import find_faults
from ttfill._methods.noise import OUTLIER
from ttfill._results.results import Results
from ttfill._results.screening import Screening
from ttfill._utils import checks
from ttfill._utils.grouping import factorise_rows
from ttfill._utils.types import Indices

if TYPE_CHECKING:
    import pandas as pd


def screen(picks: "Results | Picks | pd.DataFrame", *, threshold: float = OUTLIER) -> Screening:
    """Score each pick against the others, and name the faults that a person should look at.

    Parameters
    ----------
    picks : Results, or picks to be fitted with the defaults
    threshold : float
        The score, in standard deviations, beyond which a pick is an outlier.

    Returns
    -------
    Screening
        `write_screened` writes the catalogue without its outliers.

    Examples
    --------
    >>> late = picks.residual + 2 * (np.arange(len(picks)) == 7)
    >>> np.flatnonzero(ttfill.screen(picks.replace(residual=late)).outliers)
    array([7])
    """
    threshold = checks.number("threshold", threshold)
    results = fitted(picks)
    every = results.picks
    of_picks = np.full((3, len(every) + 1), np.nan)  # the last is for the rows that gave no pick
    for phase, result in results.items():
        own = np.ones(len(every), bool) if every.phase is None else rows_of(every.phase, phase)
        of_picks[:, np.flatnonzero(own)] = result.misses, result.scores, result.noise
    catalogue, pick = _rows_of_file(every)
    misses, scores, noise = of_picks[:, pick]
    return Screening(results, threshold, find_faults(results), misses, scores, noise, catalogue)


def _rows_of_file(picks: Picks) -> tuple[Catalogue, Indices]:
    """The picks' catalogue or a stand-in for it, and the pick on each of its rows, or -1."""
    catalogue = picks.catalogue
    if catalogue is not None and len(catalogue.picks):
        table = catalogue.picks
        labels = [name for name in ("source", "station", "phase") if name in table.columns]
        numbers = ["travel_time" if "travel_time" in table.columns else "residual"]
        numbers += ["lon", "lat"] if "lon" in table.columns else ["x", "y"]
        key = factorise_rows(
            *(np.append(getattr(picks, name).astype(str), table.text(name)) for name in labels),
            *(np.append(getattr(picks, name), table.columns[name]) for name in numbers),
        )[0]
        pick = np.full(key.max() + 1, -1)
        pick[key[: len(picks)]] = np.arange(len(picks))
        if np.isin(key[: len(picks)], key[len(picks) :]).all():  # unless the values were replaced
            return catalogue, pick[key[len(picks) :]]
    return stand_in_catalogue([picks]), np.arange(len(picks))
