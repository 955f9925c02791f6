"""The moves that were found, and what they do to the times of a phase."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.location.arrivals import NUDGE, times_and_slopes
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

    def slopes(self, pairs: Pairs) -> Floats:
        """Those of the reference times along the four unknowns, where the sources were found."""
        ends = self.placed(pairs).ends()
        return times_and_slopes(self.reference, *ends, NUDGE * self.hypocentres.length)[1]

    def doubt(self, pairs: Pairs) -> Floats:
        """The variance of those delays."""
        (rows, source), variance = self._of_moved(pairs), np.zeros(len(pairs.source))
        slopes = self.slopes(pairs.take(rows)).T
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
        value = listed.value - self.delays(pairs)
        return listed.replace(value=value, sources=sources, background=background)

    def _of_moved(self, pairs: Pairs) -> tuple[Indices, Indices]:
        source = pairs.known()[0]
        rows = np.flatnonzero(np.append(self.hypocentres.moved, False)[source])
        return rows, source[rows]
