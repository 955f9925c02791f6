"""What is believed of a move before the picks are seen."""

from typing import NamedTuple

import numpy as np

from ttfill._methods.location.arrivals import Arrivals
from ttfill._utils.types import Floats

# The deviation of a move on the map, in typical lengths: 1 to 2 km in a local network. It cannot be
# learnt from a catalogue's residuals, in which its locator has left nothing that looks like a move.
_REACH = 0.05
_DEEPER, _LATER = 1.5, 4.0  # depths and origin times trade off, and are known so much less well
_TAILS = 4.0  # degrees of freedom, which let a grossly wrong hypocentre go far


class Prior(NamedTuple):
    """Student's law about the listed hypocentre, and another about the listed origin time."""

    deviations: Floats

    @classmethod
    def of(cls, arrivals: Arrivals) -> "Prior":
        shape = np.array([1, 1, _DEEPER, _LATER * arrivals.slowness])
        return cls(_REACH * arrivals.length * shape)

    def precisions(self, moves: Floats) -> Floats:
        """Those of a normal law that pulls as hard at these moves, but no harder than at zero."""
        squares = (moves / self.deviations) ** 2
        place = (_TAILS + 3) / (_TAILS + squares[:, :3].sum(axis=1))
        time = (_TAILS + 1) / (_TAILS + squares[:, 3])
        return np.asarray(np.minimum([place, place, place, time], 1).T / self.deviations**2)
