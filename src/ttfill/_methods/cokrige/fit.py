"""The steps of a fit: time = reference + Gw + Jδ + clock + noise."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ttfill._methods.clocks.stretches import Clocks
from ttfill._methods.cokrige.amplitudes import Amplitudes
from ttfill._methods.cokrige.clocks import ClockErrors, Timing
from ttfill._methods.cokrige.events import Events, Sources, held_slopes, smoothed
from ttfill._methods.cokrige.model import Model, readings
from ttfill._methods.cokrige.noise import NoiseLearner
from ttfill._methods.cokrige.rays import GROUPS, Lattices
from ttfill._methods.cokrige.solver import Problem
from ttfill._methods.cokrige.survey import Levels, Survey
from ttfill._methods.cokrige.terms import CLOCKS
from ttfill._methods.cokrige.twins import Lanes, Leverage, Twins, more_twins
from ttfill._methods.hypocentres import Hypocentres
from ttfill._methods.monitor import Monitor, overflow
from ttfill._utils import progress
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Flags, Floats

if TYPE_CHECKING:
    from ttfill.reference import Reference

_PASSES = 12
_MOVING = (1, 2, 3, 4, 5, 7, 9, 11)  # the passes before which the events take a step
_TRACING = (0, 4, 7)  # and those before which the rays are traced, if anything has moved
_SETTLED = 4  # by this pass the places can carry a curve, and the misses show the clocks
_SITES = 2  # from this one on, stations and events get their own noise
_REWEIGHTINGS = 2  # of the events alone, in each pass; they need many, and cost little
_PER_PICK = 2500.0  # bytes
_SMALL, _MORE_TWINS = 10_000, 3  # up to so many picks, so many more batches are solved at once


class Choices(NamedTuple):
    """What the caller has asked for. `held` are the parameters of the wave that is `described`."""

    relocate: bool
    robust: bool
    joint: bool
    held: Mapping[str, float]
    described: int
    executor: Executor | None
    threads: int | None


class Fitted(NamedTuple):
    model: Model
    references: list["Reference"]
    hypocentres: Hypocentres | None
    clocks: Clocks | None


@blas_threads(1)
def fit(
    survey: Survey, sources: Sources, timing: Timing | None, choices: Choices, monitor: Monitor
) -> Fitted:
    """Each pass improves the fit and its twins, and learns from how they differ."""
    require_memory(
        _PER_PICK * len(survey), f"a fit of {len(survey):,} picks", "fit fewer at a time"
    )
    work = _Work(survey, sources, timing, choices)
    for turn in progress.track("fitting the covariance", range(_PASSES), _PASSES):
        if turn > 0:
            work.learn_amplitudes()
            work.learn_noise(sites=turn > _SITES)
        if turn in _MOVING:
            work.move_events()
        if turn == _SETTLED:
            work.fit_curves()
            work.search_clocks()
        if turn in _TRACING:
            work.trace_rays()
        work.solve_with_twins()
    work.move_events()
    work.keep_level()
    work.size_clocks()
    model = work.solve_exactly(monitor)
    hypocentres = work.hypocentres(model)
    if choices.executor is not None:  # it may be gone when the error bars are asked for
        model = model.with_more_twins(choices.executor, choices.threads)
    references = list(work.events.arrivals.references)
    return Fitted(model, references, hypocentres, work.clocks.found)


class _Work:
    """All that a fit has found so far. Amplitudes and weights are in units of the `spread`."""

    levels: Levels

    def __init__(
        self, survey: Survey, sources: Sources, timing: Timing | None, choices: Choices
    ) -> None:
        self.survey, self.choices, held, picks = survey, choices, choices.held, survey.picks
        self.events = Events(survey, sources, choices.relocate)
        self.clocks = ClockErrors(survey, timing)
        self._take_levels()
        self.spread = spread = self.levels.spread
        self.lattices = Lattices.under(survey, self.events.free, choices.joint, held)
        unit = spread * survey.ratios[choices.described]
        slowness = picks.background.slowness / spread if picks.background else 0.0
        self.amplitudes = Amplitudes(
            self.lattices, slowness, {k: v / unit for k, v in held.items()}
        )
        self.noise = NoiseLearner.first(
            survey, readings(self.lattices.frame, picks.pairs, survey.wave, picks.uncertainty),
            spread, choices.robust, {choices.described: held} if held else {},
        )  # fmt: skip
        # At first, a pick is allowed three times a spread that is doubled for the Earth.
        wild = np.maximum((self.levels.misses / 3) ** 2 - (2 * spread * survey.ratio) ** 2, 0)
        self.variance = (self.noise.variance + choices.robust * wild) / survey.share
        self.twins, self._stale = Twins(0, len(survey), len(picks.sources)), True
        self._information: Floats | None = None

    def trace_rays(self) -> None:
        self._information = None
        if not self._stale:
            return
        for name in ("rows", "problem"):  # two of G may not fit in memory
            vars(self).pop(name, None)
        self.twins.let_go_of_rows()
        survey, places, frame = self.survey, self.events.places(), self.lattices.frame
        self.crowd, self._stale = places[self.events.free], False
        self.places = smoothed(places, self.crowd, frame.typical_length)
        self.rows, self.columns = self.lattices.traced(
            survey,
            self.places,
            self.choices.threads,
            clocks=(self.clocks.stretch, self.clocks.shape),
        )
        self.group = (self.columns.keys % GROUPS).astype(np.intp)
        self.twins.take_columns(self.columns, self.amplitudes.values[self.group])
        self._held_slopes = held_slopes(frame.ends(survey.pairs_from(self.places)), survey.ratio)

    def solve_with_twins(self) -> None:
        events, source, spread = self.events, self.survey.picks.source, self.spread
        slopes = np.where(events.free[source, None], events.slopes, self._held_slopes)
        held, length = spread * self.amplitudes.of_events, self.lattices.frame.typical_length
        self.problem = Problem(
            self.rows, source, spread * self.survey.ratio, slopes, self.variance,
            events.deviations(held, length, spread), self.amplitudes.values[self.group],
            self.noise.law.tails, self.choices.threads, self._information,
        )  # fmt: skip
        self._information = self.problem.diagonal
        # The priors are centred on the listed hypocentres.
        self.outcome = self.twins.advance(
            self.problem, self._residuals() + self.problem.delays(events.moves), self.survey.share
        )
        if not np.isfinite(self.outcome.left.sum()):
            raise overflow()

    def learn_amplitudes(self) -> None:
        factors = self.amplitudes.learn(self.outcome, self.group, ~self.events.free)
        self.twins.rescale(factors[self.group])

    def learn_noise(self, *, sites: bool) -> None:
        problem, shifts, leverage = self.problem, self.outcome.shifts, self.outcome.leverage
        with_events = self.outcome.left + problem.delays(shifts)
        for turn in range(1 + _REWEIGHTINGS * self.choices.robust):
            if turn > 0:
                problem = problem.replace(variance=self.variance)
                shifts = problem.left(with_events, None)[1]
            left = with_events - problem.delays(self.events.allowed(shifts, problem.doubt))
            if turn == 0:
                self.noise.learn(left, leverage, sites=sites)
            self.variance = self.noise.expected(left, leverage.doubt)

    def move_events(self) -> None:
        if self.events.free.any():
            self.events.step(self.outcome.shifts, self.problem.doubt)
            self._stale = True

    def keep_level(self) -> None:
        delay, levels = self.events.keep_level(), self.levels
        source = levels.source - delay * ~self.events.free
        self.levels = levels._replace(mean=levels.mean + delay, source=source)

    def fit_curves(self) -> None:
        if self.events.fit_curves():
            self._take_levels()

    def search_clocks(self) -> None:
        if self.clocks.search(self.events, self._delays(self.twins.weights[:, 0])):
            trusted = self.noise.variance / self.survey.share
            self.variance = np.where(self.clocks.errors, trusted, self.variance)
            self._take_levels()
            self._stale = True

    def size_clocks(self) -> None:
        self.clocks.correct(self._delays(self.twins.weights[:, 0] * self._is_clock()))

    def solve_exactly(self, monitor: Monitor) -> Model:
        """The clocks and the free events are held, so that a prediction is the very solution."""
        problem, free, small = self.problem, self.events.free, len(self.survey) <= _SMALL
        errors = [self.twins.errors(problem)]
        errors += more_twins(problem, self.columns, _MORE_TWINS * small, self.choices.executor)
        weights = np.where(self._is_clock(), 0.0, self.twins.weights[:, 0]).astype(float)
        left, shifts = problem.replace(
            deviations=problem.deviations * ~free[:, None],
            amplitudes=np.where(self._is_clock(), 1e-12, problem.amplitudes),
            information=None,
        ).solve(self._residuals(), weights, monitor)
        # A miss is of an event that is located without the pick, which takes one that may move.
        unheld = problem.left(left + problem.delays(shifts), None)[0]
        shifts[:, 3] += self.levels.source
        leverage = Leverage.of(
            problem, np.sum([own.squares for own in errors], axis=0), self.survey.share
        )
        return Model(
            survey=self.survey.with_values(self.events.residuals - self.clocks.errors),
            lattices=self.lattices, columns=self.columns, spread=self.spread,
            amplitudes=self.amplitudes.values, weights=weights,
            errors=np.array([own.weights for own in errors]),
            mean=self.levels.mean, station=self.levels.station,
            places=self.places, crowd=self.crowd, shifts=shifts, deviations=problem.deviations,
            shift_errors=np.array([own.shifts for own in errors]),
            doubt=problem.doubt,
            noise=self.noise.law, slopes=problem.slopes, variance=self.variance, left=left,
            miss=unheld * leverage.gain, gain=leverage.gain, field=leverage.field,
        )  # fmt: skip

    def hypocentres(self, model: Model) -> Hypocentres | None:
        if not (free := self.events.free).any():
            return None
        doubt, survey = model.doubt * free[:, None, None], self.survey
        shared = np.square(model.shift_errors, dtype=float).sum(axis=(0, 3)) / model.twins
        variances = doubt.diagonal(axis1=1, axis2=2) + shared * free[:, None]
        picks = np.bincount(survey.picks.source[survey.begins_pick], minlength=len(free)) * free
        return Hypocentres(self.events.moves, variances, doubt, picks, self.events.arrivals.length)

    def _take_levels(self) -> None:
        levels = Levels.of(self.survey, self.events.residuals - self.clocks.errors)
        wave = self.choices.described
        levels.mean[wave] = self.choices.held.get("mean", levels.mean[wave])
        self.levels = levels._replace(source=levels.source * ~self.events.free)

    def _residuals(self) -> Floats:
        survey, levels = self.survey, self.levels
        known = (levels.mean[:, None] + levels.station).ravel()[survey.site] + self.clocks.errors
        return np.asarray(self.events.residuals - known - levels.source[survey.picks.source])

    def _delays(self, weights: Lanes) -> Floats:
        return np.asarray(self.problem.scale * self.rows.times(weights.astype(float)))

    def _is_clock(self) -> Flags:
        return np.asarray(self.group == self.amplitudes.names.index(CLOCKS.name))
