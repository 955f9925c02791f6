"""Locating held-out events before they are scored, since their listed places are wrong too."""

import numpy as np

from ttfill._data.observations import Observations, Places
from ttfill._data.picks import Picks
from ttfill._data.sites import positions
from ttfill._data.topography import Topography, ground_above
from ttfill._methods.location.alone import locate
from ttfill._methods.location.arrivals import FEWEST_PICKS, Arrivals
from ttfill._methods.location.prior import Prior
from ttfill._results.prediction import Prediction
from ttfill._results.result import Result, at_stations
from ttfill._utils.statistics import medians_by, robust_spread
from ttfill._utils.types import Floats
from ttfill.reference import Reference

_STEPS = 5  # of Gauss–Newton, from a listed place that is seldom far off
_MOST_LEVERAGE = 0.9


class NewEvents:
    """The events of some test picks of one phase. Those with few picks stay as they are listed."""

    def __init__(self, test: Picks, reference: Reference) -> None:
        sources, stations = positions(test.sources), Topography(test).fill(positions(test.stations))
        times = np.asarray(test.travel_time)
        picks = Observations(test.source_index, test.station_index, times, None, sources, stations)
        free = np.bincount(picks.source, minlength=len(sources)) >= FEWEST_PICKS
        free &= np.isfinite(sources[:, 2]) & (test.sources.fixed != 1)
        wave = np.zeros(len(stations), np.intp)
        self.arrivals = Arrivals.of(picks, wave, [reference], [1.0], ground_above(test), free)

    def by_fit(self, result: Result) -> tuple[Floats, Prediction, Floats]:
        """The times, the prediction at the new places, and the factor on its error bars."""
        picks, moves = self.arrivals.picks, np.zeros((len(self.arrivals.free), 4))
        for _ in range(2):  # the corrections depend on the place
            places = Places(np.full(len(moves), -1), picks.sources + moves[:, :3])
            guess = at_stations(result, places, picks.source, picks.station, std=True)
            moves, times, kept = self._located(guess.residual, guess.pick_half_width(0.68), moves)
        return times, guess, kept**-0.5

    def by_corrections(self, corrections: Floats) -> Floats:
        """The times, with corrections that do not follow the events."""
        moves, source = np.zeros((len(self.arrivals.free), 4)), self.arrivals.picks.source
        misses = self.arrivals.linearised(moves)[0] - corrections
        spread = robust_spread(misses - medians_by(source, misses, len(moves))[source]) or 1.0
        return self._located(corrections, np.full(len(source), spread), moves)[1]

    def _located(
        self, corrections: Floats, scales: Floats, moves: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each time is as if its own pick had not helped to locate its event."""
        arrivals = self.arrivals
        moves, misses, leverage = locate(
            arrivals, Prior.of(arrivals), corrections, scales, moves, _STEPS
        )
        kept = 1 - np.minimum(leverage, _MOST_LEVERAGE)
        return moves, arrivals.picks.value - misses / kept, kept
