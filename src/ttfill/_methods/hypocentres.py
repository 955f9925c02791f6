"""The moves that were found, and a fit at the moved hypocentres as the catalogue's user sees it."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.location.arrivals import NUDGE, times_and_slopes
from ttfill._methods.protocol import ErrorBars, Field, FitT
from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.types import Flags, Floats, Indices, State
from ttfill.reference.gridded import times_between

if TYPE_CHECKING:
    from ttfill.reference import Reference


@dataclass(frozen=True, eq=False)
class Hypocentres:
    """A row for each source, in the order of the observations.

    Attributes
    ----------
    moves : east, north, down and the origin's shift. They are zero for a source that stays
    variances : those of the moves
    doubt : the covariance of each move if the Earth were known. Only that much of a location's
        error shows in a predicted time, since the fitted field makes up for the rest.
    picks : how many picks located each source
    length : the typical distance from source to station
    """

    moves: Floats
    variances: Floats
    doubt: Floats
    picks: Indices
    length: float

    @classmethod
    def restored(cls, state: State, sources: int) -> "Hypocentres":
        checks.column("the moves", state["moves"].ravel(), 4 * sources)
        checks.column("the moves' covariances", state["doubt"].ravel(), 16 * sources)
        return cls(**state)

    @property
    def moved(self) -> Flags:
        return np.asarray(self.variances[:, 0] > 0)

    def placed(self, sources: Places) -> Places:
        known, xyz = sources
        return Places(known, xyz + np.where(known[:, None] >= 0, self.moves[known, :3], 0))


@dataclass(frozen=True)
class Relocation:
    """The hypocentres with one phase's reference: what the moves do to that phase's times."""

    hypocentres: Hypocentres
    reference: "Reference"

    def placed(self, pairs: Pairs) -> Pairs:
        """The pairs, with the known sources where they were found."""
        return pairs._replace(sources=self.hypocentres.placed(pairs.sources))

    def delays(self, pairs: Pairs) -> Floats:
        """What the moves add to the reference times of pairs with listed sources."""
        rows, source = self._of_moved(pairs)
        delays, some = np.zeros(len(pairs.source)), pairs.take(rows)
        before, after = (
            times_between(self.reference, *own.ends()) for own in (some, self.placed(some))
        )
        delays[rows] = after - before + self.hypocentres.moves[source, 3]
        return delays

    def doubt(self, pairs: Pairs) -> Floats:
        """The variance of those delays."""
        (rows, source), variance = self._of_moved(pairs), np.zeros(len(pairs.source))
        ends = self.placed(pairs.take(rows)).ends()
        slopes = times_and_slopes(self.reference, *ends, NUDGE * self.hypocentres.length)[1].T
        for i, j in np.ndindex(4, 4):
            variance[rows] += slopes[i] * slopes[j] * self.hypocentres.doubt[source, i, j]
        return variance

    def observations(self, listed: Observations) -> Observations:
        """The same picks, as residuals of the moved sources."""
        pairs, background = listed.pairs, listed.background
        sources = self.placed(pairs).sources.xyz
        if background is not None:
            depths = background.depths + self.hypocentres.moves[:, 2]
            background = background._replace(depths=depths)
        value, doubt = listed.value - self.delays(pairs), self.doubt(pairs)
        return listed.replace(value=value, doubt=doubt, sources=sources, background=background)

    def as_listed(self, fit: FitT) -> FitT:
        """A fit to those `observations`, whose field now counts from the listed hypocentres."""
        assert fit.error_bars is not None
        field, error_bars = _MovedField(self, fit.field), _MovedErrorBars(self, fit.error_bars)
        return dataclasses.replace(fit, field=field, error_bars=error_bars)

    def _of_moved(self, pairs: Pairs) -> tuple[Indices, Indices]:
        source = pairs.known()[0]
        rows = np.flatnonzero(np.append(self.hypocentres.moved, False)[source])
        return rows, source[rows]


@dataclass(frozen=True)
class _MovedField(Field):
    relocation: Relocation
    earth: Field

    def mean(self, queries: Pairs) -> Floats:
        return self.earth.mean(self.relocation.placed(queries)) + self.relocation.delays(queries)


@dataclass(frozen=True)
class _MovedErrorBars:
    relocation: Relocation
    earth: ErrorBars

    def variance(self, queries: Pairs) -> Floats:
        return self.earth.variance(self.relocation.placed(queries)) + self.relocation.doubt(queries)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        return self.earth.noise(self.relocation.placed(queries), uncertainty)
