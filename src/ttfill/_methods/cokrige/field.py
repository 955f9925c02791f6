"""The fitted process: its mean and its variance at any pair of a source and a receiver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from ttfill._data.observations import Observations, Places, Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._methods.cokrige.neighbours import Geometry, Groups
from ttfill._methods.cokrige.outliers import Shifts
from ttfill._utils import progress
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import split_by
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import blas_threads, team_size
from ttfill._utils.types import Floats, Indices
from ttfill.errors import warn

_TABLE = 2_000_000  # entries in a table between queried and observed places
_ROWS = 2048  # queries whose covariance with a group is held at once
_FEWEST = 20  # picks
_EXACT_VARIANCE = 1500  # picks
_NEARBY = 400  # picks; four times as many narrow the error bars by about a twentieth


@dataclass(frozen=True)
class Process:
    """What the picks are conditioned with. Their values have had the `shifts` taken off."""

    covariance: Covariance
    picks: Observations
    shifts: Shifts
    noise: Floats  # each pick's variance, with an outlier's extra
    threads: int | None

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


@dataclass(frozen=True)
class Kriged:
    """The mean, from the weights K⁻¹y of all the picks or of each group."""

    process: Process
    parts: list[tuple[Indices, Floats]]
    groups: Groups | None

    def mean(self, queries: Queries) -> Floats:
        covariance, mean = self.process.covariance, self.process.shift(queries)
        group = np.zeros_like(queries.source)
        if self.groups is not None:
            group = self.groups.group_of(queries.sources)[queries.source]
        for served in split_by(group):
            rows, weights = self.parts[group[served[0]]]
            picks = covariance.rays(self.process.picks[rows].queries)
            threads = team_size(self.process.threads, len(served))
            for chunk in _chunks(queries, served, picks):
                product = covariance.product(covariance.rays(queries.take(chunk)), picks, threads)
                mean[chunk] = product(weights, mean[chunk])
        return mean

    def maps(self, sources: Places, nodes: Places) -> Floats:
        return self.mean(Queries.every(sources, nodes)).reshape(len(sources.known), -1)


@dataclass(frozen=True)
class KrigedErrorBars:
    """The variance given a group of nearby picks: exact for few picks, else a little too large."""

    process: Process
    geometry: Geometry

    @cached_property
    def _groups(self) -> Groups:
        if (count := len(self.process.picks)) < _FEWEST:
            warn(f"too few picks ({count}) to fit a covariance well: do not trust the error bars")
        size = _EXACT_VARIANCE if count <= _EXACT_VARIANCE else _NEARBY
        return Groups(self.geometry, size // 4, size)

    def variance(self, queries: Queries) -> Floats:
        covariance, variance = self.process.covariance, np.empty(len(queries.source))
        group = self._groups.group_of(queries.sources)[queries.source]
        parts = split_by(group)
        with blas_threads(
            team_size(self.process.threads, 100 * len(variance) // max(len(parts), 1))
        ):
            for served in progress.track("error bars", parts, len(parts)):
                rows = self._groups.picks(group[served[0]])
                picks, root = condition(
                    covariance, self.process.picks[rows], self.process.noise[rows]
                )
                whitener = dense.invert_factor(root).T
                for chunk in np.array_split(served, -(-len(served) // _ROWS)):
                    rays = covariance.rays(queries.take(chunk))
                    cross = covariance.between(rays, picks).T
                    white = blas.dtrmm(1.0, whitener, cross, trans_a=True, overwrite_b=True)
                    variance[chunk] = covariance.variance(rays) - np.einsum(
                        "ij,ij->j", white, white
                    )
        return np.maximum(variance, 0)

    def noise(self, queries: Queries, uncertainty: Floats) -> Floats:
        usual = self._usual_uncertainty[queries.receivers.known[queries.receiver]]
        covariance = self.process.covariance
        rays = covariance.rays(queries)
        noise = covariance.noise(rays, np.where(np.isnan(uncertainty), usual, uncertainty))
        return covariance.values["tail factor"] * noise + covariance.unknown_delay(rays)

    @cached_property
    def _usual_uncertainty(self) -> Floats:
        """The RMS at each station, leaning on that of all the picks, which comes last."""
        picks, stations = self.process.picks, len(self.process.picks.stations) + 1
        squares = np.zeros(len(picks)) if picks.uncertainty is None else picks.uncertainty**2
        squares = np.minimum(squares, np.quantile(squares, 0.99))
        total = np.bincount(picks.station, squares, stations) + squares.mean()
        return np.asarray(np.sqrt(total / (np.bincount(picks.station, minlength=stations) + 1)))


def condition(covariance: Covariance, picks: Observations, noise: Floats) -> tuple[Rays, Floats]:
    """The rays of a group of picks, and the Cholesky factor of their covariance."""
    require_memory(
        8.0 * len(picks) * (len(picks) + 16 * min(len(picks), len(picks.stations))),
        f"cokriging {len(picks):,} picks of neighbouring sources together",
        "use method 'relax' or 'smooth' for so many stations",
    )
    rays = covariance.rays(picks.queries)
    return rays, dense.factor(covariance.between(rays, rays, lower=True), noise)


def _chunks(queries: Queries, rows: Indices, picks: Rays) -> Iterator[Indices]:
    """`rows` in parts whose tables against the picks stay small."""
    step = max(_TABLE // max(len(picks.sources.known), len(picks.receivers.known)), 1)
    across = len(queries.receivers.known) // step + 1
    key = queries.source[rows] // step * across + queries.receiver[rows] // step
    return (rows[part] for part in split_by(key))
