"""The process that the picks are conditioned with, and dense solves on a few of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ttfill._data.observations import Observations, Places, Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._methods.cokrige.dense import Block
from ttfill._methods.cokrige.outliers import Shifts
from ttfill._utils.forks import cached_property
from ttfill._utils.threads import team_size
from ttfill._utils.types import Floats, Indices

_SINGLE_TOLERANCE = 1e-5  # about what products in single precision leave

T = TypeVar("T")


@dataclass(frozen=True)
class Process:
    """What the picks are conditioned with. Their values have had the `shifts` taken off."""

    covariance: Covariance
    picks: Observations
    shifts: Shifts
    noise: Floats  # each pick's variance, with an outlier's extra
    threads: int | None
    precision: type  # of the dense blocks

    @cached_property
    def plain_noise(self) -> Floats:
        """Each pick's variance if it were no outlier."""
        picks = self.picks
        return self.covariance.noise(self.covariance.rays(picks.queries), picks.uncertainty)

    @property
    def extra_noise(self) -> Floats:
        return np.maximum(self.noise - self.plain_noise, 0)

    @property
    def team(self) -> int:
        """The threads for a kernel that works on all the picks."""
        return team_size(self.threads, len(self.picks) * len(self.picks.sources) // 20)

    def single_suffices(self, tolerance: float) -> bool:
        """Whether products may be in single precision."""
        return self.precision is np.float32 and tolerance >= _SINGLE_TOLERANCE

    def placed(self, queries: Queries) -> Queries:
        """The queries, with the depths that were estimated for sources that have none."""
        known, xyz = queries.sources
        depths = np.append(self.picks.sources[:, 2], np.nan)[known]
        filled = np.column_stack([xyz[:, :2], np.where(np.isnan(xyz[:, 2]), depths, xyz[:, 2])])
        return queries._replace(sources=Places(known, filled))

    def whitener(self, rows: Indices) -> tuple[Rays, Block]:
        """The rays of some of the picks, and the `dense.whitener` of their covariance."""
        rays, noise = self.covariance.rays(self.picks[rows].queries), self.noise[rows]
        return rays, on_block(
            lambda lower: dense.whitener(lower, noise), self.covariance, rays, self.precision
        )

    def plain_inverse(self, rows: Indices) -> tuple[Rays, Floats]:
        """Likewise their `dense.packed_inverse`, with no outlier weighed down."""
        rays, noise = self.covariance.rays(self.picks[rows].queries), self.plain_noise[rows]
        return rays, on_block(
            lambda lower: dense.packed_inverse(lower, noise), self.covariance, rays, self.precision
        )

    def shift(self, queries: Queries) -> Floats:
        return self.shifts.at(*queries.known())


def on_block(work: Callable[[Block], T], covariance: Covariance, rays: Rays, precision: type) -> T:
    """`work` on the lower triangle of the covariance of some picks, which it may overwrite."""
    return dense.in_enough_precision(lambda enough: work(covariance.among(rays, enough)), precision)
