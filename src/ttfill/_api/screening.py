"""Finding the bad picks of a catalogue, and what lies behind them."""

from typing import TYPE_CHECKING

import numpy as np

from ttfill._api.catalogue_errors import find_clocks
from ttfill._api.fitting import fitted
from ttfill._data.phases import rows_of
from ttfill._data.picks import Picks, stand_in_catalogue
from ttfill._data.tables.catalogue import Catalogue
from ttfill._faults import find_faults
from ttfill._methods.spread import OUTLIER
from ttfill._results.result import clocks_of, mended_scores, with_clocks
from ttfill._results.results import Results
from ttfill._results.screening import Fault, Screening
from ttfill._utils import checks
from ttfill._utils.grouping import factorise_rows
from ttfill._utils.types import Indices

if TYPE_CHECKING:
    import pandas as pd


def screen(
    picks: "Results | Picks | pd.DataFrame", *, threshold: float = OUTLIER, mend: bool = False
) -> Screening:
    """Score each pick against the others, and name the faults that a person should look at.

    Parameters
    ----------
    picks : Results, or picks to be fitted with the defaults
    threshold : float
        The score, in standard deviations, beyond which a pick is an outlier.
    mend : bool
        Whether to take the clock errors off, and to change the labels that are surely wrong. If
        not, a pick whose clock puts it beyond the threshold is an outlier.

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
    mend, results = checks.flag("mend", mend), fitted(picks)
    every, clocks = results.picks, clocks_of(next(iter(results.values())))
    if clocks is None:
        clocks = find_clocks(every, results.model)
        by_phase = {phase: with_clocks(result, clocks) for phase, result in results.items()}
        results = Results(by_phase, every, results.model)
    faults = find_faults(results)
    of_picks = np.full((3, len(every) + 1), np.nan)  # the last is for the rows that gave no pick
    for phase, result in results.items():
        own = np.ones(len(every), bool) if every.phase is None else rows_of(every.phase, phase)
        scored = mended_scores(result) if mend else (result.misses, result.scores)
        of_picks[:, np.flatnonzero(own)] = *scored, result.noise
    relabelled = np.zeros(len(every) + 1, bool)
    for fault in (own for own in faults if own.kind == "label" and own.figures["sure"]):
        relabelled[rows := _picks_of(fault, every)] = True
        if mend:
            of_picks[:2, rows] = [fault.figures["miss"]], [fault.figures["score"]]
    catalogue, pick = _rows_of_file(every)
    # A row that was not fitted, as for its weight, was still timed by its station's clock.
    table = catalogue.picks
    named = every.stations.find(table.text("station"))
    station = np.where(pick < 0, named, every.station_index[pick])
    clock = clocks.at(every.sources.find(table.text("source")), station)
    misses, scores, noise = of_picks[:, pick]
    return Screening(
        results, threshold, faults, misses, scores, noise, clock, relabelled[pick], mend, catalogue
    )


def _picks_of(label: Fault, picks: Picks) -> Indices:
    """The rows of the pick that has the wrong label, and of its copies."""
    assert picks.phase is not None
    rows = np.flatnonzero(picks.travel_time == label.figures["time"])
    rows = rows[picks.source[rows] == label.sources[0]]
    names = picks.stations.name[picks.station_index[rows]]
    rows = rows[(names == label.stations[0]) | (names == "")]
    return np.asarray(rows[rows_of(picks.phase[rows], label.figures["phase"])])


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
