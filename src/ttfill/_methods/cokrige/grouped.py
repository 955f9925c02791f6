"""Cokriging in time linear in the picks, by dense solves on a sample and on groups of neighbours.

The sample is scattered over the whole catalogue. Its rays cross those of every group, and show what
no group can see alone. Each group then fits what the sample leaves unexplained.
"""

from concurrent.futures import Executor

import numpy as np

from ttfill._data.observations import Observations, Queries
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.process import Process, on_block
from ttfill._utils.executors import run_jobs
from ttfill._utils.grouping import Sets, renumbered
from ttfill._utils.threads import blas_threads, on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.full_product import Product
from ttfill.kernels.grouped_form import GroupedForm

_TASK = "solving groups of sources"
_WITH_RAYS = 600, 1200  # picks in a core, and in its group
_WITHOUT_RAYS = 900, 2000  # and no sample
_SAMPLE = 4000  # picks, but at most a third of them all
_SAMPLE_STATIONS = 600  # each adds to the cost of every prediction


def solve_groups(process: Process, geometry: Geometry, executor: Executor | None) -> Kriged:
    covariance, picks = process.covariance, process.picks
    groups = Groups(geometry, *(_WITH_RAYS if covariance.offers_rays else _WITHOUT_RAYS))

    def job(rows: Indices) -> tuple[Covariance, Observations, Floats, type]:
        return covariance, _alone(picks[rows]), process.noise[rows], process.precision

    sample = None
    if covariance.offers_rays and len(groups) > 1:
        rows = _scattered(picks)
        sample = Weights(rows, _weights(*job(rows)))
        explained = Kriged(process, sample).layers(picks.queries).sum(axis=0)
        picks = picks.replace(value=picks.value - explained)

    members = on_threads(None, groups.picks, range(len(groups)), process.threads)
    if executor is None:
        weights = on_threads(_TASK, lambda rows: _weights(*job(rows)), members, process.threads)
    else:
        weights = list(run_jobs(_TASK, _weights, map(job, members), len(groups), executor))
    return Kriged(process, sample, groups, list(map(Weights, members, weights)))


def grouped_form(
    field: Kriged, queries: Queries, others: Indices, tolerance: float
) -> tuple[GroupedForm, Indices]:
    """The solve behind `field` as a kernel, with only the groups that serve the queries.

    `others` are the queries that are not a pick's own pair. They come back in the kernel's order.
    """
    process, groups, sample = field.process, field.groups, field.shared
    assert groups is not None
    picks, single = process.picks, process.single_suffices(tolerance)
    needed, group = renumbered(groups.group_of(queries))
    others = others[np.argsort(group[others], kind="stable")]
    served = Sets(group[others], len(needed))

    def product(asked: Queries, columns: Rays, threads: int) -> Product:
        rows = process.covariance.rays(asked)
        return process.covariance.product(rows, columns, threads, single=single)

    def invert(number: int) -> tuple[tuple[Indices, Floats], Product | None]:
        rows, asked = field.of_groups[needed[number]].rows, others[served.rows(np.array([number]))]
        rays, inverse = process.plain_inverse(rows)
        return (rows, inverse), product(queries.take(asked), rays, 1) if asked.size else None

    inverted = on_threads("preparing groups", invert, range(len(needed)), process.threads)
    blocks, products = zip(*inverted, strict=True)
    number_of = np.full(len(groups), -1)
    number_of[needed] = np.arange(len(needed))
    of_sample = from_sample = None
    if sample is not None:
        rays, inverse = process.plain_inverse(sample.rows)
        of_sample = Inverses(len(picks), [(sample.rows, inverse)], 1)
        from_sample = product(picks.queries.followed_by(queries.take(others)), rays, process.team)
    inverses = Inverses(len(picks), blocks, process.team)
    group_of = number_of[groups.group_of(picks.queries)]
    form = GroupedForm(inverses, products, group_of, process.plain_noise, of_sample, from_sample)
    return form, others


def _scattered(picks: Observations) -> Indices:
    rng, stations = np.random.default_rng(0), renumbered(picks.station)[0]
    rows = np.flatnonzero(np.isin(picks.station, rng.permutation(stations)[:_SAMPLE_STATIONS]))
    return np.sort(rng.choice(rows, min(_SAMPLE, len(picks) // 3, len(rows)), replace=False))


def _alone(picks: Observations) -> Observations:
    """Without the other sources and stations, which need not travel to a worker."""
    (sources, source), (stations, station) = renumbered(picks.source), renumbered(picks.station)
    return Observations(
        source, station, picks.value, None, picks.sources[sources], picks.stations[stations]
    )


def _weights(covariance: Covariance, picks: Observations, noise: Floats, precision: type) -> Floats:
    rays = covariance.rays(picks.queries)
    with blas_threads(1):
        return on_block(
            lambda lower: dense.solve(lower, noise, picks.value), covariance, rays, precision
        )
