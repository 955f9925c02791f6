"""The clocks in a fit: a search finds their stretches in its misses, and its columns size them."""

from typing import NamedTuple

import numpy as np

from ttfill._methods.clocks.search import find_stretches
from ttfill._methods.clocks.stretches import Clocks, Stretch
from ttfill._methods.clocks.timeline import Timeline
from ttfill._methods.cokrige.events import Events
from ttfill._methods.cokrige.survey import Survey
from ttfill._utils.types import Floats, Indices


class Timing(NamedTuple):
    """`Clocks` go by the entries of the picks' tables. These are the observations' own."""

    when: Floats  # of each entry of the sources
    source: Indices
    station: Indices
    stations: int


class ClockErrors:
    """What is `found` so far, and each row's error by that.

    Each stretch has a column, which scales it. A step of whole seconds has none, being exact.

    Attributes
    ----------
    stretch, shape : each row's column or NaN, and its error over the largest of its stretch
    """

    def __init__(self, survey: Survey, timing: Timing | None) -> None:
        self._survey, self._timing = survey, timing
        self.found = timing and Clocks([], timing.when)
        self.errors, self.shape = np.zeros((2, len(survey)))
        self.stretch = np.full(len(survey), np.nan)

    def search(self, events: Events, earth: Floats) -> bool:
        """`earth` is the fit's delay of each row. Returns whether any clock is wrong.

        A station's usual delay stays in its picks, as it tells which part of its record is sound.
        """
        if (timing := self._timing) is None:
            return False
        survey, site = self._survey, self._survey.site
        usual = np.bincount(site, earth) / np.maximum(np.bincount(site), 1)
        arrivals = events.as_listed(usual[site] - earth).take(survey.begins_pick)
        entries = np.tile(timing.station, len(survey.ratios))
        timeline = Timeline(arrivals, entries, timing.when[timing.source], timing.stations)
        stretches = self._adopt(find_stretches(timeline))
        station = timing.station[survey.picks.station]
        when = timing.when[timing.source][survey.picks.source]
        for number, own in enumerate(stretches):
            if not (own.is_step and own.first == round(own.first)):
                rows = np.flatnonzero((station == own.station) & own.covers(when))
                self.stretch[rows], self.shape[rows] = number, own.at(when[rows]) / own.size
        return bool(stretches)

    def correct(self, delays: Floats) -> None:
        """Scale the stretches by the `delays` that their columns give the rows."""
        stretches = list(self.found.stretches) if self.found else []
        for number, own in enumerate(stretches):
            rows = self.stretch == number
            if (shape := self.shape[rows]).any():
                factor = 1 + float(delays[rows] @ shape / (shape @ shape)) / own.size
                stretches[number] = own._replace(first=factor * own.first, last=factor * own.last)
        self._adopt(stretches)

    def _adopt(self, stretches: list[Stretch]) -> list[Stretch]:
        if timing := self._timing:
            picks, self.found = self._survey.picks, Clocks(stretches, timing.when)
            self.errors = self.found.at(timing.source[picks.source], timing.station[picks.station])
        return stretches
