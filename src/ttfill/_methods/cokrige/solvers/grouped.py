"""The grouped form: dense solves on a sample and on groups of neighbours, in linear time.

The sample is scattered over the whole catalogue. Its rays cross those of every group, and show what
no group can see alone. Each group then fits what the sample leaves unexplained.
"""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from ttfill._data.observations import Observations, Pairs
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.cokrige.solvers.form import FormSetup
from ttfill._methods.covariance.blocks import Blocks
from ttfill._utils.executors import run_jobs
from ttfill._utils.grouping import Sets, renumbered
from ttfill._utils.threads import blas_threads, on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import BlockSolver, Inverses
from ttfill.kernels.compiled import Compiled, Interpreted
from ttfill.kernels.covariance_product import Product
from ttfill.kernels.kriging import GroupedForm

_TASK = "solving groups of sources"
# The picks in a core and in its group. The cost for each pick grows with the square of the second.
_WITH_RAYS, _WITHOUT_RAYS = (600, 1200), (900, 2000)  # version 0.1.0 had no rays, and no sample
_SAMPLE = 4000  # picks, which one dense solve takes in under a second; at most half of them all
_SAMPLE_STATIONS = 600  # each adds to the cost of every prediction


class Grouped(FormSetup):
    def make_kernel(self, queries: Pairs) -> GroupedForm:
        """Only the groups that serve the queries are solved."""
        blocks, picks, with_rays = (
            self.blocks,
            self.blocks.picks,
            self.blocks.covariance.offers_rays,
        )
        self.groups = Groups(blocks.geometry, *(_WITH_RAYS if with_rays else _WITHOUT_RAYS))
        own_group, needed = self.groups.group_of(picks.pairs), np.arange(len(self.groups))
        asked = [self.others] * len(needed)
        if self.screened.held:
            needed, group = renumbered(self.groups.group_of(queries))
            served = Sets(group[self.others], len(needed))
            asked = [self.others[served.rows(np.array([n]))] for n in range(len(needed))]
            self.others = np.concatenate(asked)
        self.members = on_threads(None, self.groups.picks, needed.tolist(), blocks.threads)
        self.solver, products = self._solver(self.members, [*map(queries.take, asked)])

        member = np.concatenate(self.members)
        own = own_group[member] == np.repeat(needed, [len(rows) for rows in self.members])
        entry = np.full(len(picks), -1)
        entry[member[own]] = np.flatnonzero(own)
        self.sample, self.sample_solver, from_sample = _scattered(picks), None, None
        if with_rays and len(self.groups) > 1:
            everywhere = picks.pairs.followed_by(queries.take(self.others))
            self.sample_solver, from_sample = self._sample_solver(everywhere)
        noise = self.screened.noise
        return GroupedForm(self.solver, entry, noise, products, self.sample_solver, from_sample)

    def field(self) -> Kriged:
        sample = None
        if self.sample_solver is not None:
            sample = Weights(self.sample, np.array(self.sample_solver.weights))
        ends = np.cumsum([len(rows) for rows in self.members])
        weights = map(Weights, self.members, np.split(np.array(self.solver.weights), ends[:-1]))
        if monitor := self.options.monitor:
            monitor.done(change=0.0)
            monitor.message = f"solved directly in {len(self.groups):,} groups"
        return Kriged(self.screened.process, sample, self.groups, list(weights))

    @staticmethod
    def bytes_kept(picks: int, others: int, per_pair: float) -> float:
        core, size = _WITH_RAYS
        inverses = 4.0 * (picks / core * min(size, picks) ** 2 + min(_SAMPLE, picks // 2) ** 2)
        return inverses + per_pair * (picks + 2 * others)

    def _solver(
        self, members: list[Indices], asked: list[Pairs], threads: int = 1
    ) -> tuple[BlockSolver, list[Product | None]]:
        """That of some blocks; and for many solves, each one's product with the pairs it serves."""
        blocks, noise = self.blocks, self.screened.noise
        if not self.screened.held:
            solve = partial(_solve_each, blocks, noise, members, self.options.executor)
            return BlockSolver(len(noise), members, solve), [None] * len(members)

        def invert(job: tuple[Indices, Pairs]) -> tuple[Floats, Product | None]:
            (rows, pairs), covariance, product = job, blocks.covariance, None
            features = blocks.features(rows)
            if len(pairs.source):
                served = covariance.features(pairs)
                product = covariance.product(served, features, threads, single=self.single)
            return blocks.inverse(features, noise[rows]), product

        jobs = list(zip(members, asked, strict=True))
        inverses, products = zip(
            *on_threads("preparing groups", invert, jobs, blocks.threads), strict=True
        )
        return Inverses(len(noise), members, inverses, blocks.team), list(products)

    def _sample_solver(self, everywhere: Pairs) -> tuple[BlockSolver, Compiled]:
        """With the map from its weights to its field. A single solve keeps no rays for that."""
        solver, (product,) = self._solver([self.sample], [everywhere], self.blocks.team)
        process, sample = self.screened.process, self.sample

        def add_field(weights: Floats, out: Floats) -> None:
            out += Kriged(process, Weights(sample, weights)).layers(process.picks.pairs).sum(axis=0)

        return solver, product or Interpreted(add_field, len(sample), len(process.picks))


def _scattered(picks: Observations) -> Indices:
    rng, stations = np.random.default_rng(0), renumbered(picks.station)[0]
    rows = np.flatnonzero(np.isin(picks.station, rng.permutation(stations)[:_SAMPLE_STATIONS]))
    return np.sort(rng.choice(rows, min(_SAMPLE, len(picks) // 2, len(rows)), replace=False))


def _solve_each(
    blocks: Blocks,
    noise: Floats,
    members: list[Indices],
    executor: Executor | None,
    values: Floats,
    extra: Floats,
) -> list[Floats]:
    def job(rows: Indices) -> tuple[Blocks, Floats, Floats]:
        return blocks.part(rows), noise[rows] + extra[rows], values[rows]

    task = _TASK if len(members) > 1 else None
    if executor is None or task is None:
        return on_threads(task, lambda rows: _solve(*job(rows)), members, blocks.threads)
    return list(run_jobs(task, _solve, map(job, members), len(members), executor))


def _solve(blocks: Blocks, noise: Floats, values: Floats) -> Floats:
    with blas_threads(1):
        return blocks.solve(blocks.features(), noise, values)
