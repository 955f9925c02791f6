"""Repeated picks of one source at one station, merged into one.

They are readings of one onset, and share most of their error. Taken as independent, their
agreement would pass for a sign that picks have next to no noise.
"""

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.types import Indices


class Repeats:
    """For observations that are sorted by source and station.

    Attributes
    ----------
    pair : each observation's entry among the merged ones
    first : each pair's first observation
    weight : each observation's in the mean of its pair, if it is no outlier; 1 for the best
    inflation : the factor on each observation's variance, which is above 1 for outliers
    """

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self.pair = observations.pairs
        self.first = np.flatnonzero(np.diff(self.pair, prepend=-1))
        self.weight, self.inflation = np.ones((2, len(observations)))
        self.stated = None  # the least uncertainty of each pair
        if observations.uncertainty is not None:
            self.stated = np.minimum.reduceat(observations.uncertainty, self.first)
            self.weight = (self.stated[self.pair] / observations.uncertainty) ** 2

    @property
    def counts(self) -> Indices:
        """For each observation, how many its pair has."""
        return np.bincount(self.pair)[self.pair]

    def merged(self) -> Observations:
        """Each pair's weighted mean, which counts as no more certain than its best pick."""
        every, weight = self._observations, self.weight / self.inflation
        share = weight / np.add.reduceat(weight, self.first)[self.pair]
        value = np.add.reduceat(share * every.value, self.first)
        return every[self.first].replace(value=value, uncertainty=self.stated)
