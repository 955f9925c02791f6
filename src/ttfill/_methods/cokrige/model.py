"""What a fit has found: all that predicts, gives error bars, or solves again."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.amplitudes import EVENTS
from ttfill._methods.cokrige.noise import TREND, Noise, Readings
from ttfill._methods.cokrige.rays import GROUPS, Frame, Lattices
from ttfill._methods.cokrige.solver import Problem
from ttfill._methods.cokrige.survey import Survey
from ttfill._methods.cokrige.terms import TERMS
from ttfill._methods.cokrige.twins import more_twins
from ttfill._methods.protocol import Misses
from ttfill._methods.spread import ONE_DEVIATION, Spread
from ttfill._utils import checks
from ttfill._utils.messages import first_few
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Floats, Indices, State
from ttfill.errors import InputError
from ttfill.kernels.columns import Columns
from ttfill.kernels.rows import LANES

RELOCATED = "relocated"  # among the parameters, it marks those of a fit that moved its sources
_MORE_TWINS = 2  # batches; 47 twins give an error bar to a tenth
_NEEDED = ("typical length", "usual uncertainty", *TREND, "tails")
_POSITIVE = ("typical length", "ceiling", "usual uncertainty", TREND[0])
_SIGNED = ("mean", "centre x", "centre y", "top", "usual depth", *TREND[1:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """residual = mean + station + spread·ratio·Gw + Jδ + noise, at the found hypocentres.

    Attributes
    ----------
    survey : the picks, with those residuals and without their clocks' errors
    amplitudes, weights : of each group and of each column, in units of the `spread`
    errors : the twins' weights, in amplitudes, as (batch, column, lane)
    mean, station : as in `Levels`
    places, crowd : where the Earth is read for each source, and the sources that smoothed those
    shifts, deviations : each event's δ and its prior. A held event's is a delay in seconds. A free
        event's is a move, which is 0 from where it was found.
    shift_errors, doubt : the error of δ that follows each twin, and the covariance of the rest
    slopes, variance, left : each row's J, the variance that weighs it, and what is left of it
    miss, gain, field : each row less its prediction from the others; and as in `Leverage`
    """

    survey: Survey
    lattices: Lattices
    columns: Columns
    spread: float
    amplitudes: Floats
    weights: Floats
    errors: NDArray[np.float16]
    mean: Floats
    station: Floats
    places: Floats
    crowd: Floats
    shifts: Floats
    deviations: Floats
    shift_errors: NDArray[np.float32]
    doubt: Floats
    slopes: Floats
    noise: Noise
    variance: Floats
    left: Floats
    miss: Floats
    gain: Floats
    field: Floats

    @property
    def twins(self) -> int:
        return len(self.errors) * LANES - 1

    @property
    def column_amplitudes(self) -> Floats:
        return np.asarray(self.amplitudes[self.columns.keys % GROUPS])

    def problem(self, rows: Indices, threads: int | None) -> Problem:
        """That of the last pass again, for some rows. One that is given twice weighs half."""
        survey = self.survey[rows]
        matrix = self.lattices.traced(survey, self.places, threads, self.columns)[0]
        return Problem(
            matrix, survey.picks.source, self.spread * survey.ratio, self.slopes[rows],
            self.variance[rows] * np.bincount(rows)[rows], self.deviations, self.column_amplitudes,
            self.noise.tails, threads,
        )  # fmt: skip

    @blas_threads(1)
    def with_more_twins(self, executor: Executor | None, threads: int | None) -> "Model":
        """Enough for the error bars of predictions. A large fit waits until those are wanted."""
        if len(self.errors) > 1:
            return self
        if "_fuller" not in vars(self):
            problem = self.problem(np.arange(len(self.survey)), threads)
            more = more_twins(problem, self.columns, _MORE_TWINS, executor)
            errors = np.array([*self.errors, *(own.weights for own in more)])
            shifts = np.array([*self.shift_errors, *(own.shifts for own in more)])
            vars(self)["_fuller"] = dataclasses.replace(self, errors=errors, shift_errors=shifts)
        return vars(self)["_fuller"]  # type: ignore[no-any-return]

    def noise_variance(self) -> Floats:
        """The square of the scale of each row's noise."""
        picks, frame = self.survey.picks, self.lattices.frame
        return self.noise.variance(
            readings(frame, picks.pairs, self.survey.wave, picks.uncertainty)
        )

    def misses(self, wave: int) -> Misses:
        """A deviation holds 68% of the picks. It is pooled with the usual one, so that no bad pick
        hides in a large deviation of its own.
        """
        rows = self.survey.rows_of(wave)
        field, noise = self.field[rows], self.noise_variance()[rows]
        own = Spread(field, noise, self.noise.tails).half_width(ONE_DEVIATION)
        return Misses(
            self.miss[rows],
            np.hypot(own, np.median(own)) / np.sqrt(2),
            np.sqrt(noise),
            np.exp(self.noise.station[wave, self.survey.picks.station[rows]]),
        )

    def inflation(self, variance: Floats | None = None) -> Floats:
        """For other methods, the factor on the variance of each observation of the first wave.

        It is 1 unless a pick is worse than usual, or is one of several repeats.
        """
        survey = self.survey
        variance = self.variance * survey.share if variance is None else variance
        pair = survey.picks.pair_numbers
        factors = np.maximum(variance / self.noise_variance(), 1) * np.bincount(pair)[pair]
        return np.asarray(factors[survey.rows_of(0)])

    def parameters(self, wave: int) -> dict[str, float]:
        """By name, with the amplitudes in the seconds of this wave."""
        names = [*(name for name, _ in self.lattices.groups), *EVENTS]
        amplitudes = self.amplitudes * self.spread * self.survey.ratios[wave]
        named = self.lattices.frame.named() | {"mean": self.mean[wave]}
        named |= dict(zip(names, amplitudes, strict=True)) | self.noise.parameters(wave)
        return {name: float(value) for name, value in named.items()}

    def state(self) -> State:
        """NetCDF has no half precision."""
        return vars(self) | {
            "survey": self.survey.state(),
            "lattices": self.lattices.state(),
            "columns": self.columns.keys,
            "errors": self.errors.view(np.uint16),
            "noise": vars(self.noise),
        }

    @classmethod
    def restored(cls, state: State) -> "Model":
        parts = {
            "survey": Survey.restored(state["survey"]),
            "lattices": Lattices.restored(state["lattices"]),
            "columns": Columns(state["columns"]),
            "errors": state["errors"].view(np.float16),
            "noise": Noise(**state["noise"]),
        }
        model = cls(**state | parts)
        (sources, stations), waves = model.survey.picks.shape, len(model.survey.ratios)
        checks.column("the weights", model.weights * model.column_amplitudes, model.errors.shape[1])
        checks.column(
            "the misses",
            model.left / model.variance + model.miss * model.gain + model.field,
            len(model.survey),
        )
        checks.column("the events' shifts", model.shifts.sum(axis=1) + model.noise.source, sources)
        checks.column(
            "the stations' terms", np.ravel(model.station + model.noise.station), waves * stations
        )
        return model


def checked_parameters(given: Mapping[str, float]) -> dict[str, float]:
    """`Model.parameters` of an earlier fit. Any amplitude that they lack is learnt."""
    if not isinstance(given, Mapping):
        raise InputError("covariance must be the dict in an earlier result's parameters")
    if missing := [name for name in _NEEDED if name not in given]:
        raise InputError(f"covariance lacks {', '.join(map(repr, missing))}")
    groups = (name for term in TERMS for name in term.groups)
    if unknown := given.keys() - {*groups, *EVENTS, *_NEEDED, *_SIGNED, *_POSITIVE, RELOCATED}:
        raise InputError(f"covariance has no {first_few(sorted(map(repr, unknown)))}")
    return {
        name: float(checks.column(f"covariance[{name!r}]", [value], 1)[0])
        if name in _SIGNED
        else checks.number(f"covariance[{name!r}]", value, zero=name not in _POSITIVE)
        for name, value in given.items()
    }


def readings(frame: Frame, pairs: Pairs, wave: Indices, uncertainty: Floats | None) -> Readings:
    sources, receivers = frame.ends(pairs)
    return Readings(*pairs.known(), wave, np.linalg.norm(sources - receivers, axis=1), uncertainty)
