"""Repeated picks of one source at one station, merged into one.

They are readings of one onset, and share most of their error. Taken as independent, their
agreement would pass for a sign that picks have next to no noise.
"""

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.types import Floats, Indices


class Repeats:
    """For observations that are sorted by source and station.

    Attributes
    ----------
    pair : each observation's entry among the merged ones
    first : each pair's first observation
    share : each observation's weight in the mean of its pair
    """

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self.pair = observations.pairs
        self.first = np.flatnonzero(np.diff(self.pair, prepend=-1))
        self.reweigh(np.ones(len(observations)))

    @property
    def counts(self) -> Indices:
        """For each observation, how many its pair has."""
        return np.bincount(self.pair)[self.pair]

    def reweigh(self, inflation: Floats) -> None:
        self.share = self.shares(inflation)

    def shares(self, inflation: Floats) -> Floats:
        """Those for variances that are `inflation` times the stated ones."""
        stated = self._observations.uncertainty
        weight = 1 / (inflation if stated is None else inflation * stated**2)
        return np.asarray(weight / np.add.reduceat(weight, self.first)[self.pair])

    def merged(self) -> Observations:
        """Each pair's weighted mean, which counts as no more certain than its best pick."""
        every = self._observations
        stated = every.uncertainty
        return every[self.first].replace(
            value=np.add.reduceat(self.share * every.value, self.first),
            uncertainty=None if stated is None else np.minimum.reduceat(stated, self.first),
        )
