"""One phase borrows from another: its field is a multiple of the lead's, plus a field of its own.

The two share an origin time as it is. Mislocation and structure delay S by about Vp/Vs times as
much as P, and the ground under a station by some other factor. So the lead's field is taken in
three layers, and each gets a *loading* that is fitted to the borrower's picks.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.cokrige.error_bars import KrigedErrorBars
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.covariance.terms import PATHS, STATIONS
from ttfill._methods.protocol import Field
from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import every_nth_key
from ttfill._utils.statistics import robust_spread
from ttfill._utils.types import Floats, Indices

LOADINGS = ("loading of origin times", "loading of stations", "loading of paths")
LEAD = "lead: "  # before the names of the lead's own parameters
GROUPED = "grouped"  # among those: 1 or 0, for the lead's form

_PRIOR = 0.25  # standard deviation of a loading, as a share of what is expected of it
_REWEIGHTINGS = 8  # enough for three loadings to settle
_CAUCHY = 2.4  # the width at which Cauchy's weights are 95% efficient for normal errors
_FEWEST = 10  # picks; fewer could be fitted exactly, by any wild loadings
_TYPICAL_OF = 150  # picks, at which the lead's usual variance is taken


@dataclass(frozen=True)
class Borrowed:
    """What the lead's fit says of the borrower. `stations` maps the borrower's to the lead's."""

    lead: Kriged
    lead_error_bars: KrigedErrorBars
    stations: Indices
    loadings: Floats

    def mean(self, queries: Pairs) -> Floats:
        asked = self.for_lead(queries)
        return np.asarray(self._shifts(asked) + self.loadings @ self.lead.layers(asked))

    def _shifts(self, asked: Pairs) -> Floats:
        """The lead's are errors of clocks, and carry over whole. Its constant does not."""
        return self.lead.process.shifts.at(asked) - self.lead.process.shifts.constant

    def check(self, stations: int) -> None:
        """That what was read from a file fits a borrower with so many stations."""
        checks.column("the loadings", self.loadings, len(LOADINGS))
        checks.column("the lead's stations", self.stations, stations)
        checks.indices(
            "the lead's stations", self.stations + 1, len(self.lead.process.picks.stations) + 1
        )

    def for_lead(self, queries: Pairs) -> Pairs:
        known, xyz = queries.receivers
        return queries._replace(receivers=Places(np.append(self.stations, -1)[known], xyz))

    @property
    def parameters(self) -> dict[str, float]:
        own = dict(zip(LOADINGS, self.loadings.tolist(), strict=True))
        lead = {**self.lead.process.parameters, GROUPED: float(self.lead.groups is not None)}
        return own | {LEAD + name: v for name, v in lead.items()}

    def fitted(
        self, picks: Observations, ratio: float, given: Mapping[str, float] | None
    ) -> "Borrowed":
        """With the `given` loadings, or else those of a robust regression that leans on `ratio`."""
        if given is not None:
            held = [
                checks.number(f"covariance[{name!r}]", given.get(name), zero=True)
                for name in LOADINGS
            ]
            return dataclasses.replace(self, loadings=np.array(held))
        expected, asked = np.array([1.0, ratio, ratio]), self.for_lead(picks.pairs)
        if len(picks) < _FEWEST:
            return dataclasses.replace(self, loadings=expected)
        loadings = _regress(self.lead.layers(asked).T, picks.value - self._shifts(asked), expected)
        return dataclasses.replace(self, loadings=np.maximum(loadings, 0))


def _regress(layers: Floats, values: Floats, expected: Floats) -> Floats:
    """Least squares with Cauchy weights, a free constant, and a normal prior about `expected`."""
    loadings = expected
    for _ in range(_REWEIGHTINGS):
        misses = values - layers @ loadings
        misses -= np.median(misses)
        if not (spread := robust_spread(misses)):
            break
        weights = 1 / (spread**2 + (misses / _CAUCHY) ** 2)
        centred = layers - weights @ layers / weights.sum()
        prior = np.diag((_PRIOR * expected) ** -2)
        loadings = np.linalg.solve(
            (centred.T * weights) @ centred + prior,
            (centred.T * weights) @ values + prior @ expected,
        )
    return loadings


@dataclass(frozen=True)
class JointField(Field):
    borrowed: Borrowed
    own: Kriged

    def mean(self, queries: Pairs) -> Floats:
        return self.own.mean(queries) + self.borrowed.mean(queries)


@dataclass(frozen=True)
class JointErrorBars:
    """The own field was fitted with the lead's usual error in it, so only an excess is added."""

    borrowed: Borrowed
    own: KrigedErrorBars

    def variance(self, queries: Pairs) -> Floats:
        excess = np.maximum(self._lead_variance(queries) - self._usual, 0)
        return np.asarray(self.own.variance(queries) + self.borrowed.loadings[PATHS] ** 2 * excess)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        delay = self.borrowed.lead_error_bars.unknown_delay(self.borrowed.for_lead(queries))
        own = self.own.noise(queries, uncertainty)
        return own._replace(field=own.field + self.borrowed.loadings[STATIONS] ** 2 * delay)

    def _lead_variance(self, queries: Pairs) -> Floats:
        return self.borrowed.lead_error_bars.variance(self.borrowed.for_lead(queries))

    @cached_property
    def _usual(self) -> float:
        """At the picks of a few sources."""
        picks = self.own.process.picks
        few = picks[every_nth_key(picks.source, len(picks) // _TYPICAL_OF + 1)]
        return float(np.mean(self._lead_variance(few.pairs)))
