"""From observations to a process: merge repeats, fit the covariance and the noise, weigh picks."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ttfill._data.observations import Observations, Pairs
from ttfill._methods.covariance import likelihood
from ttfill._methods.covariance.blocks import Blocks
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.monitor import overflow
from ttfill._methods.noise import (
    ONE_DEVIATION,
    OUTLIER,
    USUAL_TAILS,
    Noise,
    Readings,
    Spread,
    given_noise,
)
from ttfill._methods.process import Process, Shifts
from ttfill._methods.protocol import Checkpoint, Misses, SolverPlan
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.merging import MedianPolish, Merging
from ttfill.kernels.moves import Moves
from ttfill.kernels.screen import Screen

_CAPPED = 0.0  # as degrees of freedom, it asks the screen for the weights of version 0.1.0
_BLOCK = 400  # picks that predict each other; the cost for each pick grows with the square
_SINGLE_FROM = 2000  # picks; with fewer, single precision saves no time that matters
# As shares of the field's amplitude. The first is so wide that it says nothing. The second suits
# moves of half a kilometre where residuals are 0.2 s; a wider one would blunt the scores.
_FREEDOM = {"origin time": 2.0, "mislocation": 0.4}


class ScreenedPicks:
    """The picks, each tested against its neighbours, with the kernels that test new residuals.

    Parameters
    ----------
    given
        The parameters. Without them, they are fitted.
    robust
        Whether outliers are weighed down.
    plan
        That of a prepared solver. The blocks' inverses are then `held` for its later solves, in
        which the sources may have moved.

    Attributes
    ----------
    process : the model, with the outliers' weights of the first residuals
    noise : each pair's variance if it is no outlier
    merging, screen : the kernels
    """

    screen: Screen

    def __init__(
        self,
        observations: Observations,
        given: Mapping[str, float] | None,
        robust: bool,
        threads: int | None,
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
        polish = MedianPolish(picks.source, picks.station, picks.shape, robust)
        self.merging = merging = Merging(inputs, rows, first, weight, polish)
        mean = merging.take(self.residuals, False, parameters["mean"] if parameters else None)
        picks = picks.replace(value=np.array(merging.value))
        precision = _precision(picks) if with_rays else np.float64
        if parameters is None:
            extra = np.array(merging.extra) if robust else None
            parameters = likelihood.fitted(picks, mean, extra, precision, threads)

        blocks = Blocks(Covariance(parameters), picks, precision, threads)
        self._readings = Readings(
            picks.source, picks.station, blocks.features().length, picks.uncertainty
        )
        # The first misses teach the law of the noise, by which the picks are then weighed.
        law = given_noise(parameters, USUAL_TAILS if with_rays else _CAPPED)
        self._screen_with(law, mean, blocks, "learning the noise")
        if robust and with_rays:
            misses = np.asarray(self._weigh().pair_miss), np.asarray(self.screen.field)
            law = law.learnt(self._readings, picks.shape, *misses)
            self._screen_with(law, mean, blocks, "screening the picks")
        if robust:
            self._weigh()
        length = self._readings.length[self.pair]
        own = Readings(observations.source, observations.station, length, observations.uncertainty)
        self._scale = np.sqrt(law.variance(own))
        surplus = np.maximum(self._scale**2 - self.noise[self.pair], 0)
        np.asarray(merging.surplus)[:] = np.where(weight < 1, surplus, 0)
        merging.take(self.residuals, True, mean)
        self.process = Process(
            dataclasses.replace(blocks, picks=picks.replace(value=np.array(merging.value))),
            law if law.factors else given_noise(parameters),
            Shifts(mean, np.array(polish.source_shift), np.array(polish.station_shift)),
            self.variance,
        )
        self.held = self._hold(blocks) if plan else None
        if self.held:
            self.screen = Screen(merging, self.noise, *_tails_of(law), np.nan, self.held)

    def _screen_with(self, law: Noise, mean: float, blocks: Blocks, task: str) -> None:
        self.noise = law.variance(self._readings)
        each = partial(_test_each, blocks, self.noise, task)
        self.screen = Screen(self.merging, self.noise, *_tails_of(law), mean, each)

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
        deviation = np.asarray(self.screen.deviation)[self.pair]
        factors, station = self.process.noise.factors, self._readings.station[self.pair]
        at_station = np.exp(factors.station[station]) if factors else np.ones(len(station))
        return Misses(np.array(self.screen.miss), deviation, self._scale, at_station)

    @property
    def outliers(self) -> Flags:
        size, deviation = self.misses[:2]
        return np.abs(size) > OUTLIER * deviation

    def moves(self, queries: Pairs) -> Moves:
        """The kernel that follows the sources, and gives their moves' delays at the queries."""
        assert self.held is not None
        covariance, mean = self.process.covariance, self.process.shifts.constant
        origin, move = _freedom(covariance).values()
        slopes = [
            np.column_stack([np.ones(len(features)), features.direction.T]).copy()
            for features in (self.process.blocks.features(), covariance.features(queries))
        ]
        prior = np.square([origin, move, move, move])
        return Moves(self.merging, self.held, prior, self.noise, mean, *slopes)

    def restore(self, checkpoint: Checkpoint | None) -> None:
        for name, weights in self._weights.items():
            weights[:] = (checkpoint or {}).get(name, weights)

    def checkpoint(self) -> Checkpoint:
        return {name: weights.copy() for name, weights in self._weights.items()}

    @property
    def _weights(self) -> dict[str, Floats]:
        merging = self.merging
        return {
            "inflation": np.asarray(merging.inflation),
            "extra": np.asarray(merging.outlier_noise),
        }

    def _weigh(self) -> Screen:
        if not self.screen.reweigh(self.residuals):
            raise overflow()
        return self.screen

    def _hold(self, blocks: Blocks) -> Inverses:
        values, members = dict(blocks.covariance.values), blocks.geometry.source_blocks(_BLOCK)
        for name, free in _freedom(blocks.covariance).items():
            values[name] = math.hypot(values.get(name, 0), free)
        blocks = dataclasses.replace(blocks, covariance=Covariance(values))
        inverses = on_threads(
            None, lambda rows: _inverse(blocks, self.noise, rows), members, blocks.threads
        )
        return Inverses(len(self.noise), members, inverses, blocks.team)


def _test_each(blocks: Blocks, noise: Floats, task: str, test: Callable[[Inverses], None]) -> None:
    def invert_and_test(rows: Indices) -> None:
        test(Inverses(len(noise), [rows], [_inverse(blocks, noise, rows)]))

    on_threads(task, invert_and_test, blocks.geometry.source_blocks(_BLOCK), blocks.threads)


def _tails_of(law: Noise) -> tuple[float, Floats]:
    """The `tails` and `widths` of a `Screen`. A deviation is what holds 68% of the picks.

    The weights never rely on tails that are lighter than usual: later residuals may have outliers.
    """
    shares = np.linspace(0, 1, 9)
    widths = Spread(1 - shares, shares, law.tails or np.inf).half_width(ONE_DEVIATION)
    return min(law.tails, USUAL_TAILS), widths


def _freedom(covariance: Covariance) -> dict[str, float]:
    """The amplitudes that a tomography may add to a source's origin time and mislocation."""
    names = [term.name for term in covariance.terms if term.name != "origin time"]
    field = math.hypot(*(covariance.values[name] for name in (*names, *covariance.amplitudes)))
    return {name: share * field for name, share in _FREEDOM.items()}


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
