"""The fitted process: its mean at any pair of a source and a receiver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Observations, Places, Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._methods.cokrige.dense import Block
from ttfill._methods.cokrige.neighbours import Groups
from ttfill._methods.cokrige.outliers import Shifts
from ttfill._methods.cokrige.product import Product
from ttfill._utils.grouping import pieces, split_by
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices

_TABLE = 2_000_000  # entries in a table between queried and observed places
_SHARE = 30_000  # queries that a thread takes at once
_TRACED = 6000  # queries whose rays are held at once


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

    def condition(self, rows: Indices) -> tuple[Rays, Block]:
        """The rays of some of the picks, and the Cholesky factor of their covariance."""
        return condition(self.covariance, self.picks[rows], self.noise[rows], self.precision)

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
        process, queries = self.process, self.process.placed(queries)
        covariance, mean = process.covariance, process.shift(queries)
        group = self._group_of(queries)

        def add(served: Indices) -> None:
            rows, weights = self.parts[group[served[0]]]
            picks = covariance.rays(process.picks[rows].queries)
            for chunk in _chunks(queries, served, picks):
                product = Product(covariance, covariance.rays(queries.take(chunk)), picks, 1)
                mean[chunk] = product(weights, mean[chunk])

        on_threads(None, add, shared_out(split_by(group)), process.threads)
        return mean

    def at_picks(self) -> Floats:
        """The mean at the picks: each value less its noise's share, which needs no product."""
        picks = self.process.picks
        mean = self.process.shift(picks.queries) + picks.value
        group = self._group_of(picks.queries)
        for number, (rows, weights) in enumerate(self.parts):
            own = group[rows] == number
            mean[rows[own]] -= self.process.noise[rows[own]] * weights[own]
        return mean

    def maps(self, sources: Places, nodes: Places) -> Floats:
        return self.mean(Queries.every(sources, nodes)).reshape(len(sources.known), -1)

    def _group_of(self, queries: Queries) -> Indices:
        if self.groups is None:
            return np.zeros_like(queries.source)
        return self.groups.group_of(queries.sources)[queries.source]


def condition(
    covariance: Covariance, picks: Observations, noise: Floats, precision: type
) -> tuple[Rays, Block]:
    """The rays of a group of picks, and the Cholesky factor of their covariance."""
    require_memory(
        8.0 * len(picks) * (len(picks) + 16 * min(len(picks), len(picks.stations))),
        f"cokriging {len(picks):,} picks of neighbouring sources together",
        "use method 'relax' or 'smooth' for so many stations",
    )
    rays = covariance.rays(picks.queries)

    def factor(enough: type) -> Block:
        return dense.factor(covariance.between(rays, rays, enough, lower=True), noise)

    return rays, dense.in_enough_precision(factor, precision)


def shared_out(parts: list[Indices]) -> list[Indices]:
    """The parts, cut so that one large part can keep several threads busy."""
    return pieces(parts, _SHARE)


def _chunks(queries: Queries, rows: Indices, picks: Rays) -> Iterator[Indices]:
    """`rows` in parts whose rays, and whose tables against the picks, stay small."""
    step = max(_TABLE // max(len(picks.sources.known), len(picks.receivers.known)), 1)
    across = len(queries.receivers.known) // step + 1
    key = queries.source[rows] // step * across + queries.receiver[rows] // step
    return (rows[part] for part in pieces(split_by(key), _TRACED))
