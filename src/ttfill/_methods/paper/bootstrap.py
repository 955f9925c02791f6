"""Error bars for the formulations, from solves on picks drawn with replacement."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations, Pairs
from ttfill._methods.grid_field import GridField
from ttfill._methods.spread import Spread
from ttfill._utils.executors import run_jobs
from ttfill._utils.types import Flags, Floats
from ttfill.operators import Sampling

_FEWEST_PAIRS = 5  # draws from fewer would all be alike


@dataclass(frozen=True)
class BootstrapErrorBars:
    """The replicates' variance, and what their errors at the picks they lacked add to it."""

    variances: GridField
    excess: float

    def variance(self, queries: Pairs) -> Floats:
        return self.variances.mean(queries)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        return Spread(np.zeros(len(uncertainty)), np.full(len(uncertainty), self.excess), np.inf)


def bootstrap_error_bars(
    solve: Callable[[Observations], Floats],
    observations: Observations,
    outliers: Flags | None,
    grid: Grid,
    replicates: int,
    seed: int,
    executor: Executor | None,
) -> BootstrapErrorBars:
    """Running moments (Welford's) keep the memory independent of the number of replicates."""
    count, sources = len(observations), len(observations.sources)
    sampling = Sampling(grid, sources, observations.source, observations.x, observations.y)
    mean, squares = np.zeros((2, sources, *grid.shape))
    missed, misses = 0.0, 0
    jobs = ((solve, observations, (seed, replicate)) for replicate in range(replicates))
    for done, (cube, unseen) in enumerate(
        run_jobs("bootstrap", _replicate, jobs, replicates, executor), 1
    ):
        step = cube - mean
        mean += step / done
        squares += step * (cube - mean)
        tested = unseen if outliers is None else unseen & ~outliers
        missed += np.sum((sampling @ cube.ravel() - observations.value)[tested] ** 2)
        misses += int(tested.sum())
    variance = squares / (replicates - 1)
    # No draw can move a source that has no picks, but all that is known of it is the picks' size.
    variance[np.bincount(observations.source, minlength=sources) == 0] += observations.scale**2
    explained = np.sum(sampling @ variance.ravel()) / count
    return BootstrapErrorBars(
        GridField(grid, variance), max(missed / max(misses, 1) - explained, 0.0)
    )


def _replicate(
    solve: Callable[[Observations], Floats], observations: Observations, seed: tuple[int, int]
) -> tuple[Floats, Flags]:
    pair = observations.pair_numbers  # repeats are drawn together, or one would vouch for the other
    if pair.max() < _FEWEST_PAIRS:
        pair = np.arange(len(observations))
    count = pair.max() + 1
    chosen = np.random.default_rng(seed).integers(count, size=count)
    draws = np.bincount(chosen, minlength=count)[pair]
    drawn = observations[draws > 0]
    uncertainty = 1.0 if drawn.uncertainty is None else drawn.uncertainty
    # A pick drawn k times is one pick with k times the weight.
    return solve(drawn.replace(uncertainty=uncertainty / np.sqrt(draws[draws > 0]))), draws == 0
