"""From observations to a process: merge repeats, fit the covariance and the noise, weigh picks."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ttfill._data.observations import Observations, Pairs
from ttfill._methods.covariance import likelihood
from ttfill._methods.covariance.blocks import Blocks, precision_for
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.covariance.terms import RELOCATED
from ttfill._methods.monitor import overflow
from ttfill._methods.noise import USUAL_TAILS, Noise, Readings, given_noise
from ttfill._methods.process import Process, Shifts
from ttfill._methods.protocol import Checkpoint, Misses, SolverPlan
from ttfill._methods.spread import ONE_DEVIATION, OUTLIER, Spread
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.merging import MedianPolish, Merging
from ttfill.kernels.moves import Moves
from ttfill.kernels.screen import Screen

_CAPPED = 0.0  # as degrees of freedom, it asks the screen for the weights of version 0.1.0
_BLOCK = 400  # picks that predict each other; the cost for each pick grows with the square
_MOST_LEVERAGE = 0.75  # beyond it, a pick all but decides its own prediction
# As shares of the field's amplitude. The first is so wide that it says nothing. The second suits
# moves of half a kilometre where residuals are 0.2 s; a wider one would blunt the scores.
_FREEDOM = {"origin time": 2.0, "mislocation": 0.4}
_IF_RELOCATED = 1.5  # on the second, as the field then no longer holds the catalogue's errors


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

    def __init__(
        self,
        observations: Observations,
        given: Mapping[str, float] | None,
        robust: bool,
        threads: int | None,
        plan: SolverPlan | None = None,
    ) -> None:
        self.pair, self._delays = observations.pair_numbers, plan and plan.delays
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
        precision = precision_for(picks) if with_rays else np.float64
        if parameters is None:
            extra = np.array(merging.extra) if robust else None
            parameters = likelihood.fitted(picks, mean, extra, precision, threads)

        blocks = Blocks(Covariance(parameters), picks, precision, threads)
        self._readings = Readings(
            picks.source, picks.station, blocks.features().length, picks.uncertainty
        )
        self._doubt = 0.0 if picks.doubt is None else picks.doubt
        law = given_noise(parameters, USUAL_TAILS if with_rays else _CAPPED)
        self.noise: Floats = law.variance(self._readings)
        each = partial(_test_each, blocks, self.noise)
        self.screen = Screen(merging, self.noise, *_tails_of(law), mean, each)
        if robust and not self.screen.reweigh(self.residuals):
            raise overflow()
        if robust and with_rays:
            law = self._learn(law, picks.shape)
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
            usual = self.screen.usual
            self.screen = Screen(merging, self.noise, *_tails_of(law), np.nan, self.held)
            self.screen.usual = usual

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
        kept = self._kept()[self.pair]
        deviation = np.asarray(self.screen.deviation)[self.pair] / np.sqrt(kept)
        factors, station = self.process.noise.factors, self._readings.station[self.pair]
        at_station = np.exp(factors.station[station]) if factors else np.ones(len(station))
        return Misses(self.screen.miss / kept, deviation, self._scale, at_station)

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
        own, asked = self._delays or (np.zeros(len(self.pair)), np.zeros(len(queries.source)))
        own = own[np.flatnonzero(np.diff(self.pair, prepend=-1))]
        moves = Moves(
            self.merging, self.held, prior, self.noise, mean, slopes[0], slopes[1], own, asked
        )
        self.screen.moves = moves if self._delays else None
        return moves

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

    def _learn(self, first: Noise, shape: tuple[int, int]) -> Noise:
        """The law that the first misses show. They are then scored and weighed again under it."""
        screen, kept = self.screen, self._kept()
        field = (screen.field + self.noise) / kept - self.noise
        law = first.learnt(self._readings, shape, screen.pair_miss / kept, field)
        self.noise = law.variance(self._readings)
        spread = Spread(np.asarray(screen.field), self.noise, law.tails)
        screen.usual = float(np.median(spread.half_width(ONE_DEVIATION)))
        screen.adopt(self.noise, *_tails_of(law))
        return law

    def _kept(self) -> Floats:
        """The share of each pair's miss that is left after its source was located with it."""
        leverage = self._doubt / (self.screen.field + self.variance)
        return np.asarray(1 - np.minimum(leverage, _MOST_LEVERAGE))

    def _hold(self, blocks: Blocks) -> Inverses:
        values, members = dict(blocks.covariance.values), blocks.geometry.source_blocks(_BLOCK)
        for name, free in _freedom(blocks.covariance).items():
            values[name] = math.hypot(values.get(name, 0), free)
        blocks = dataclasses.replace(blocks, covariance=Covariance(values))
        inverses = on_threads(
            None, lambda rows: _inverse(blocks, self.noise, rows), members, blocks.threads
        )
        return Inverses(len(self.noise), members, inverses, blocks.team)


def _test_each(blocks: Blocks, noise: Floats, test: Callable[[Inverses], None]) -> None:
    def invert_and_test(rows: Indices) -> None:
        test(Inverses(len(noise), [rows], [_inverse(blocks, noise, rows)]))

    members = blocks.geometry.source_blocks(_BLOCK)
    on_threads("screening the picks", invert_and_test, members, blocks.threads)


def _tails_of(law: Noise) -> tuple[float, Floats]:
    """The `tails` and `widths` of a `Screen`. A deviation is what holds 68% of the picks.

    The weights never rely on tails that are lighter than usual: later residuals may have outliers.
    """
    shares = np.linspace(0, 1, 33)
    widths = Spread(1 - shares, shares, law.tails or np.inf).half_width(ONE_DEVIATION)
    return min(law.tails, USUAL_TAILS), widths


def _freedom(covariance: Covariance) -> dict[str, float]:
    """The amplitudes that a tomography may add to a source's origin time and mislocation."""
    names = [term.name for term in covariance.terms if term.name != "origin time"]
    field = math.hypot(*(covariance.values[name] for name in (*names, *covariance.amplitudes)))
    freedom = {name: share * field for name, share in _FREEDOM.items()}
    freedom["mislocation"] *= _IF_RELOCATED if RELOCATED in covariance.values else 1
    return freedom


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
