"""A fitted Gaussian process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.covariance.blocks import Blocks
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.noise import Noise
from ttfill._utils.types import Floats


class Shifts(NamedTuple):
    """The mean: a constant, plus a shift for each source and station. Most shifts are zero."""

    constant: float
    source: Floats
    station: Floats

    def at(self, pairs: Pairs) -> Floats:
        source, station = pairs.known()  # -1, for a new one, finds the zero at the end
        return np.asarray(
            self.constant + np.append(self.source, 0)[source] + np.append(self.station, 0)[station]
        )


@dataclass(frozen=True)
class Process:
    """A fitted model: its covariance, its training picks and their noise.

    Attributes
    ----------
    blocks : the covariance and the picks, whose values have had the `shifts` taken off
    noise : the law of any pick's noise
    variance : the noise variance of each training pick, which is larger for outliers
    """

    blocks: Blocks
    noise: Noise
    shifts: Shifts
    variance: Floats

    @property
    def covariance(self) -> Covariance:
        return self.blocks.covariance

    @property
    def picks(self) -> Observations:
        return self.blocks.picks

    @property
    def parameters(self) -> Mapping[str, float]:
        """Those of the likelihood by name, as `Result.parameters` has them under "covariance"."""
        return self.covariance.values

    def placed(self, queries: Pairs) -> Pairs:
        """The queries, with the depths that were estimated for sources that have none."""
        known, xyz = queries.sources
        depths = np.append(self.picks.sources[:, 2], np.nan)[known]
        filled = np.column_stack([xyz[:, :2], np.where(np.isnan(xyz[:, 2]), depths, xyz[:, 2])])
        return queries._replace(sources=Places(known, filled))
