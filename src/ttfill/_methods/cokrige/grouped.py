"""Cokriging in time linear in the picks: one dense solve for each group of nearby sources."""

from concurrent.futures import Executor

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.field import Kriged, Process, condition
from ttfill._methods.cokrige.neighbours import Geometry, Groups
from ttfill._utils.executors import run_jobs
from ttfill._utils.threads import blas_threads, on_threads
from ttfill._utils.types import Floats, Indices

_TASK = "solving groups of sources"
_CORE = 900  # picks
_WITHOUT_RAYS = 2000, 0  # near and scattered picks in a group
_WITH_RAYS = 1500, 700


def solve_groups(process: Process, geometry: Geometry, executor: Executor | None) -> Kriged:
    sizes = _WITH_RAYS if process.covariance.slowness else _WITHOUT_RAYS
    groups = Groups(geometry, _CORE, *sizes)
    members = on_threads(None, groups.picks, range(len(groups)), process.threads)

    def job(rows: Indices) -> tuple[Covariance, Observations, Floats, type]:
        return (
            process.covariance,
            _alone(process.picks[rows]),
            process.noise[rows],
            process.precision,
        )

    if executor is None:
        weights = on_threads(_TASK, lambda rows: _weights(*job(rows)), members, process.threads)
    else:
        weights = list(run_jobs(_TASK, _weights, map(job, members), len(groups), executor))
    return Kriged(process, list(zip(members, weights, strict=True)), groups)


def _alone(picks: Observations) -> Observations:
    """Without the other sources, which need not travel to a worker."""
    present, source = np.unique(picks.source, return_inverse=True)
    return picks.replace(source=source, sources=picks.sources[present], background=None)


def _weights(covariance: Covariance, picks: Observations, noise: Floats, precision: type) -> Floats:
    with blas_threads(1):
        return dense.solve(condition(covariance, picks, noise, precision)[1], picks.value)
