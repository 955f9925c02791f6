"""The prior deviation of each group of unknowns, learnt by MacKay's rule.

An amplitude grows until the real fit uses its group as much as the twins' fits do, which is where
the picks are likeliest. It also leans towards a guess. Where the picks are few, or the events can
absorb the Earth, it would otherwise fade, and the error bars with it.
"""

from collections.abc import Mapping

import numpy as np

from ttfill._methods.cokrige.rays import GROUPS, Lattices
from ttfill._methods.cokrige.terms import CLOCKS, LEVEL, Coordinate
from ttfill._methods.cokrige.twins import Outcome
from ttfill._utils.types import Flags, Floats, Indices

EVENTS = ("mislocation", "origin time")
_USUAL_ANOMALY = 0.04  # of the slowness, in one lattice; half as much for what only S sees
_FIRST = 0.3  # spreads, for the events
_LARGEST_STEP = 2.5
_NONE = 1e-9  # stands for a given amplitude of 0


class Amplitudes:
    """In spreads of the residuals: those of the lattices' groups, and then those of the `EVENTS`.

    `slowness` is in spreads too, or is 0 if it is unknown. Those that are `given` are held.
    """

    def __init__(self, lattices: Lattices, slowness: float, given: Mapping[str, float]) -> None:
        names, terms = zip(*lattices.groups, strict=True)
        self.names, time = [*names, *EVENTS], slowness * lattices.frame.typical_length
        guesses = [
            _USUAL_ANOMALY * time * term.ray**0.5 / (1 + (term.weight == Coordinate.WAVE))
            if term.ray and time
            else term.guess
            for term in terms
        ]
        self._guesses = np.array([*guesses, _FIRST, _FIRST])
        self._rays = np.array([*(term.ray > 0 for term in terms), False, False])
        self.values = np.array([*map(given.get, self.names, self._guesses)]).clip(_NONE)
        self._learnt = ~np.isin(self.names, [*given, LEVEL.name, CLOCKS.name])

    @property
    def of_events(self) -> Floats:
        return self.values[-len(EVENTS) :]

    def learn(self, outcome: Outcome, group: Indices, held: Flags) -> Floats:
        """`group` is each column's, and `held` says which events count. Returns the factors.

        A guess counts for as much as one well-known unknown. Those of the slowness share a factor,
        the Earth's roughness, which follows the lattices that the picks have decided.
        """
        real, twins = (
            np.append(
                np.bincount(group, columns, GROUPS)[: len(self.values) - len(EVENTS)],
                [events[held, :3].sum(), events[held, 3].sum()],
            )
            for columns, events in zip(outcome.column_use, outcome.event_use, strict=True)
        )
        leaning = (self._guesses / self.values) ** 2
        decided = (self._rays & self._learnt) * twins / (twins + 1)
        roughness = (decided.sum() + 1) / (decided @ leaning + 1)
        factors = np.sqrt((real + leaning * np.where(self._rays, roughness, 1)) / (twins + 1))
        factors = np.where(self._learnt, factors.clip(1 / _LARGEST_STEP, _LARGEST_STEP), 1)
        self.values = self.values * factors
        return factors
