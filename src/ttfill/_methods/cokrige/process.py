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
from ttfill._utils.types import Floats, Indices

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

    def shift(self, queries: Queries) -> Floats:
        source, station = queries.sources.known, queries.receivers.known
        return self.shifts.at(source[queries.source], station[queries.receiver])

    def shifted(self, queries: Queries) -> list[Indices]:
        """The queries of each source that has a shift, then of each such station."""
        source = queries.sources.known[queries.source]
        station = queries.receivers.known[queries.receiver]
        pairs = (source, self.shifts.source), (station, self.shifts.station)
        return [
            np.flatnonzero(sites == i) for sites, shifts in pairs for i in np.flatnonzero(shifts)
        ]


def on_block(work: Callable[[Block], T], covariance: Covariance, rays: Rays, precision: type) -> T:
    """`work` on the lower triangle of the covariance of some picks, which it may overwrite."""
    return dense.in_enough_precision(lambda enough: work(covariance.among(rays, enough)), precision)
