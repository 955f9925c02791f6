"""Cokriging in time linear in the picks: one dense solve for each group of nearby sources."""

from concurrent.futures import Executor

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods.cokrige import dense
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.field import Kriged, Process, condition
from ttfill._methods.cokrige.neighbours import Geometry, Groups
from ttfill._utils.executors import run_jobs
from ttfill._utils.threads import blas_threads, team_size
from ttfill._utils.types import Floats

_CORE, _GROUP = 900, 2000  # picks


def solve_groups(process: Process, geometry: Geometry, executor: Executor | None) -> Kriged:
    groups = Groups(geometry, _CORE, _GROUP)
    members = [groups.picks(group) for group in range(len(groups))]
    jobs = (
        (process.covariance, _alone(process.picks[rows]), process.noise[rows], process.threads)
        for rows in members
    )
    weights = run_jobs("solving groups of sources", _weights, jobs, len(groups), executor)
    return Kriged(process, list(zip(members, weights, strict=True)), groups)


def _alone(picks: Observations) -> Observations:
    """Without the other sources, which need not travel to a worker."""
    present, source = np.unique(picks.source, return_inverse=True)
    return picks.replace(source=source, sources=picks.sources[present])


def _weights(
    covariance: Covariance, picks: Observations, noise: Floats, threads: int | None
) -> Floats:
    with blas_threads(team_size(threads, len(picks) ** 2)):
        return dense.solve(condition(covariance, picks, noise)[1], picks.value)
