"""The Earth that all the events share: the field at a few *inducing* pairs.

Given those, each block of neighbouring events is taken as independent of the others. This is the
partially independent approximation of sparse Gaussian processes. It keeps all the events in one
frame, at a cost that is linear in the picks.
"""

from typing import Any

import numpy as np

from ttfill._data.observations import Observations, Pairs
from ttfill._methods.covariance import dense
from ttfill._methods.covariance.dense import Block
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.prior import Prior
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.dense_blocks import times_transpose

# Inducing pairs: for each station, and the fewest in all. A pick's cost grows with their square.
_PER_STATION, _FEWEST = 5, 550
# Shares of the prior variance. They are added to that of each inducing pair and of each pick, and
# cover what single precision loses when the first is taken from the second.
_NUGGET, _ROUNDING = 1e-4, 1e-5
_SMOOTHED_BY = 2000  # sources, which show well enough where all of them crowd


class SharedEarth:
    """The field at the `pairs` is L·u, where LLᵀ is their covariance and u is standard normal.

    A catalogue that is a single block needs no pairs.
    """

    def __init__(
        self, covariance: Covariance, pairs: Pairs | None = None, whitener: Block | None = None
    ) -> None:
        self.covariance, self.pairs, self.whitener = covariance, pairs, whitener  # L⁻¹
        if pairs is not None:
            self._features = covariance.features(pairs)
            if covariance.lattices is not None:
                _ = self._features.rays  # now, or threads would each trace their own

    @classmethod
    def under(
        cls,
        covariance: Covariance,
        picks: Observations,
        blocks: list[Indices],
        precision: type,
        most: int,
    ) -> "SharedEarth":
        """Each station gets pairs by the root of its number of picks, spread over its sources."""
        if len(blocks) == 1:
            return cls(covariance)
        rows = np.concatenate(blocks)
        rows = rows[np.argsort(picks.station[rows], kind="stable")]
        share = np.cumsum(np.bincount(picks.station)[picks.station[rows]] ** -0.5)
        wanted = max(_PER_STATION * len(np.unique(picks.station)), _FEWEST)
        count = min(wanted, most, len(picks) // 3)
        chosen = np.searchsorted(share, (np.arange(count) + 0.5) * share[-1] / count)
        pairs = picks.pairs.take(np.unique(rows[chosen]))
        lower = covariance.among(covariance.features(pairs), np.float64)
        whitener = dense.whitener(lower, _NUGGET * lower.diagonal())
        return cls(covariance, pairs, whitener.astype(precision))

    def __len__(self) -> int:
        return 0 if self.whitener is None else len(self.whitener)

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedEarth, (self.covariance, self.pairs, self.whitener)

    def split(self, pairs: Pairs) -> tuple[Block, Block]:
        """The field at some pairs is V·u plus a rest: V, and the rest's lower triangle."""
        features = self.covariance.features(pairs)
        if self.whitener is None:
            return np.zeros((len(features), 0)), self.covariance.among(features, np.float64)
        shared = self.covariance.between(features, self._features, self.whitener.dtype.type)[0]
        times_transpose(shared, self.whitener)
        rest = self.covariance.among(features, self.whitener.dtype.type)
        rest.flat[:: len(rest) + 1] *= 1 + _ROUNDING
        return shared, rest - np.tril(shared @ shared.T)


def smoothed_places(arrivals: Arrivals, moves: Floats, prior: Prior) -> Floats:
    """Each source's mean with its neighbours, under Gaussian weights as wide as the prior.

    The field is read there. Within a cluster, a slope of the field looks just like a stretching of
    the cluster, and what tells one listed place from the next is mostly their errors.
    """
    from scipy.spatial.distance import cdist

    every, seen = arrivals.picks.sources + moves[:, :3], np.unique(arrivals.picks.source)
    places, step, width = every[seen], len(seen) // _SMOOTHED_BY + 1, prior.deviations[:3].max()
    for rows in np.array_split(np.arange(len(seen)), step):
        squares = cdist(places[rows], places[::step], "sqeuclidean")
        weights = step * np.exp(-squares / (2 * width**2))
        own = np.where(rows % step == 0, 1 - step, 1)[:, None]  # so that each counts itself once
        total = weights @ places[::step] + own * places[rows]
        every[seen[rows]] = total / (weights.sum(axis=1)[:, None] + own)
    return np.asarray(every)
