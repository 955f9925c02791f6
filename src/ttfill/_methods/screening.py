"""From observations to a process: merge repeats, fit the parameters, and weigh outliers down."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from ttfill._data.observations import Observations
from ttfill._methods import noise
from ttfill._methods.covariance import likelihood
from ttfill._methods.covariance.blocks import Blocks
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.monitor import overflow
from ttfill._methods.process import Process, Shifts
from ttfill._methods.protocol import Checkpoint, Misses, SolverPlan
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.merging import MedianPolish, Merging
from ttfill.kernels.screen import Screen

_BLOCK = 400  # picks that predict each other; the cost for each pick grows with the square
_SINGLE_FROM = 2000  # picks; with fewer, single precision saves no time that matters


class ScreenedPicks:
    """The picks, each tested against its neighbours, with the kernels that test new residuals.

    Parameters
    ----------
    given
        The parameters. Without them, they are fitted.
    robust
        Whether outliers are weighed down.
    moving
        Whether the sources will move between solves: see `Covariance.with_free_sources`.
    plan
        That of a prepared solver. The blocks' inverses are then `held` for its later solves, where
        a single solve makes them one at a time.

    Attributes
    ----------
    process : the model, with the outliers' weights of the first residuals
    noise : each pair's variance if it is no outlier
    merging, screen : the kernels
    """

    def __init__(
        self,
        observations: Observations,
        given: Mapping[str, float] | None,
        robust: bool,
        threads: int | None,
        *,
        moving: bool = False,
        plan: SolverPlan | None = None,
    ) -> None:
        self.pair = observations.pair_numbers
        first = np.flatnonzero(np.diff(self.pair, prepend=-1))
        picks, weight = _merged(observations, first, self.pair)
        parameters = None if given is None else likelihood.checked(given, picks)
        # Parameters without the ray term are those of version 0.1.0, and must give its answers.
        with_rays = parameters is None or Covariance(parameters).offers_rays
        if with_rays and picks.background is not None:
            depths = picks.background.depths
            picks = picks.replace(sources=np.column_stack([picks.sources[:, :2], depths]))

        inputs, rows = (plan.inputs, plan.rows) if plan else (len(weight), np.arange(len(weight)))
        self.residuals = np.full(inputs, np.nan)
        self.residuals[rows] = observations.value
        mean = parameters["mean"] if parameters else np.nan
        shape = len(picks.sources), len(picks.stations)
        polish = MedianPolish(picks.source, picks.station, shape, mean, robust)
        self.merging = merging = Merging(inputs, rows, first, weight, polish)
        merging(self.residuals, False)
        picks = picks.replace(value=np.array(merging.value))
        precision = _precision(picks) if with_rays else np.float64
        if parameters is None:
            extra = np.array(merging.extra) if robust else None
            parameters = likelihood.fitted(picks, polish.constant, extra, precision, threads)
        covariance = Covariance(parameters)
        covariance = covariance.with_free_sources() if moving else covariance
        polish.free_sources = covariance.frees_sources

        blocks, law = Blocks(covariance, picks, precision, threads), noise.Noise(parameters)
        length = blocks.features().length
        self.noise = law.variance(length, picks.uncertainty)
        own_noise = law.variance(length[self.pair], observations.uncertainty)
        np.asarray(merging.surplus)[:] = own_noise - self.noise[self.pair]
        self.held = self._hold(blocks) if plan else None
        self.screen = Screen(merging, self.noise, self.held or self._one_at_a_time(blocks))
        tails = self._weigh() if robust else 1.0
        merging(self.residuals, True)
        self.process = Process(
            dataclasses.replace(blocks, picks=picks.replace(value=np.array(merging.value))),
            noise.Noise({"tail factor": tails, **covariance.values}),
            Shifts(polish.constant, np.array(polish.source_shift), np.array(polish.station_shift)),
            self.variance,
        )
        if plan and plan.checkpoint:
            for name, weights in self._weights.items():
                weights[:] = plan.checkpoint.get(name, weights)

    @property
    def variance(self) -> Floats:
        """Each pair's noise variance, with the outliers' weights as they are now."""
        return self.noise + self.merging.outlier_noise

    @property
    def inflation(self) -> Floats:
        """For other methods, the factor on each observation's variance. Repeats share a weight."""
        return np.asarray(self.merging.inflation) * np.bincount(self.pair)[self.pair]

    @property
    def misses(self) -> Misses:
        deviation = np.sqrt(self.screen.variance)[self.pair]
        return Misses(deviation * self.screen.score, deviation)

    @property
    def outliers(self) -> Flags:
        return np.abs(self.screen.score) > noise.OUTLIER

    def checkpoint(self) -> Checkpoint:
        return {name: weights.copy() for name, weights in self._weights.items()}

    @property
    def _weights(self) -> dict[str, Floats]:
        merging = self.merging
        return {
            "inflation": np.asarray(merging.inflation),
            "extra": np.asarray(merging.outlier_noise),
        }

    def _weigh(self) -> float:
        """Weigh the outliers down. Returns the tail factor."""
        if not self.screen.reweigh(self.residuals):
            raise overflow()
        score, variance = np.asarray(self.screen.pair_score), np.asarray(self.screen.variance)
        return noise.tail_factor(score, variance, self.noise)

    def _hold(self, blocks: Blocks) -> Inverses:
        members = blocks.geometry.source_blocks(_BLOCK)
        inverses = on_threads(
            None, lambda rows: _inverse(blocks, self.noise, rows), members, blocks.threads
        )
        return Inverses(len(self.noise), members, inverses, blocks.team)

    def _one_at_a_time(self, blocks: Blocks) -> Callable[[Callable[[Inverses], None]], object]:
        noise = self.noise

        def test_each(test: Callable[[Inverses], None]) -> object:
            return on_threads(
                "screening the picks",
                lambda rows: test(Inverses(len(noise), [rows], [_inverse(blocks, noise, rows)])),
                blocks.geometry.source_blocks(_BLOCK),
                blocks.threads,
            )

        return test_each


def _inverse(blocks: Blocks, noise: Floats, rows: Indices) -> Floats:
    return blocks.inverse(blocks.features(rows), noise[rows])


def _merged(
    observations: Observations, first: Indices, pair: Indices
) -> tuple[Observations, Floats]:
    """One pick for each pair, as certain as its best repeat; and each repeat's weight."""
    if (stated := observations.uncertainty) is None:
        return observations[first], np.ones(len(observations))
    best = np.minimum.reduceat(stated, first)
    return observations[first].replace(uncertainty=best), (best[pair] / stated) ** 2


def _precision(picks: Observations) -> type:
    """Single, where time matters and the units are such that nothing can overflow."""
    sizes = picks.scale, picks.aperture
    single = len(picks) > _SINGLE_FROM and all(1e-4 < size < 1e7 for size in sizes)
    return np.float32 if single else np.float64
