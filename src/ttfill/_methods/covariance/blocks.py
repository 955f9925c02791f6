"""Dense solves with the covariance of a few hundred picks at a time."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.covariance import dense
from ttfill._methods.covariance.dense import Block
from ttfill._methods.covariance.matrix import Covariance, Features
from ttfill._methods.covariance.neighbours import Geometry
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import renumbered
from ttfill._utils.threads import team_size
from ttfill._utils.types import Floats, Indices

_SINGLE_FROM = 2000  # picks; with fewer, single precision saves no time that matters
_SINGLE_TOLERANCE = 1e-5  # about what products in single precision leave

T = TypeVar("T")


def precision_for(picks: Observations) -> type:
    """Single, where time matters and the units are such that nothing can overflow."""
    sizes = picks.scale, picks.aperture
    single = len(picks) > _SINGLE_FROM and all(1e-4 < size < 1e7 for size in sizes)
    return np.float32 if single else np.float64


@dataclass(frozen=True)
class Blocks:
    """The covariance K among the picks. A block is given by its `features` and its `noise`."""

    covariance: Covariance
    picks: Observations
    precision: type
    threads: int | None

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.picks)

    @property
    def team(self) -> int:
        """The threads for a kernel that works on all the picks."""
        return team_size(self.threads, len(self.picks) * len(self.picks.sources) // 20)

    def single_suffices(self, tolerance: float) -> bool:
        """Whether products may be in single precision."""
        return self.precision is np.float32 and tolerance >= _SINGLE_TOLERANCE

    def features(self, rows: Indices | None = None) -> Features:
        """Those of some of the picks, or of all."""
        pairs = self.picks.pairs
        return self.covariance.features(pairs if rows is None else pairs.take(rows))

    def whitener(self, features: Features, noise: Floats) -> Block:
        return self._factorised(features, lambda lower: dense.whitener(lower, noise))

    def inverse(self, features: Features, noise: Floats) -> Floats:
        return self._factorised(features, lambda lower: dense.packed_inverse(lower, noise))

    def solve(self, features: Features, noise: Floats, values: Floats) -> Floats:
        return self._factorised(features, lambda lower: dense.solve(lower, noise, values))

    def part(self, rows: Indices) -> "Blocks":
        """For some picks alone: the other sources and stations need not travel to a worker."""
        picks = self.picks[rows]
        (sources, source), (stations, station) = renumbered(picks.source), renumbered(picks.station)
        places = picks.sources[sources], picks.stations[stations]
        return dataclasses.replace(
            self, picks=Observations(source, station, picks.value, None, *places)
        )

    def _factorised(self, features: Features, work: Callable[[Block], T]) -> T:
        return dense.in_enough_precision(
            lambda enough: work(self.covariance.among(features, enough)), self.precision
        )
