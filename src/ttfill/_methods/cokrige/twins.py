"""Simulated surveys, solved beside the real one in the other lanes of the same vectors.

A twin's Earth and events are zero. It is given noise for data, and priors that are centred on draws
from themselves. Its solution is then a draw of the real fit's error, so that the twins give the
amplitudes, the leverage of each pick and all the error bars. Every draw is ±1 deviation: only
variances are wanted, and signs show those with the least scatter.
"""

from concurrent.futures import Executor
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ttfill._methods.cokrige.solver import Problem
from ttfill._utils.executors import run_jobs
from ttfill._utils.types import Floats
from ttfill.kernels.columns import Columns
from ttfill.kernels.gradients import Gradients
from ttfill.kernels.rows import LANES

Lanes: TypeAlias = NDArray[np.float32]

_FEWEST_STEPS, _MOST_STEPS = 4, 11  # in a pass; the first may take twice as many
_SLIGHT = 1e-3  # a pass ends when a step takes less than this off the real χ² of a pick
_MOMENTUM = 0.8  # of the last pass's progress, since each new solve forgets its directions
_COLD_STEPS = 32  # for more twins, which start from their priors
_MOST_LEVERAGE = 0.999


class Leverage(NamedTuple):
    """What each pick does to its own fit.

    Attributes
    ----------
    doubt : the variance of the fit at the pick
    gain : its miss from the prediction of the other picks, over what the fit leaves of it
    field : the variance of that prediction
    scatter : half the relative variance of `gain`, as one batch of twins estimates it
    """

    doubt: Floats
    gain: Floats
    field: Floats
    scatter: Floats

    @classmethod
    def of(cls, problem: Problem, squares: Floats, share: Floats) -> "Leverage":
        """The event's part is known exactly. The Earth's part of the rest is a ratio of the twins'
        `squares`, which unlike their difference is good whether it is near 0 or near 1.

        A repeat has its `share` of a pick, and is left out together with the others.
        """
        own, earth = problem.event_leverage, squares[0] / (squares.sum(axis=0) + 1e-30)
        own, whole = np.minimum([own, own + (1 - own) * earth] / share, _MOST_LEVERAGE)
        variance = problem.variance * share
        noise = variance / problem.efficiency
        field = noise * whole / (1 - whole)
        more = (problem.scarcity[problem.source] - 1) * noise * own / (1 - own)
        return cls(noise * whole, 1 + field / variance, field + more, 2 * earth**2 / (LANES - 1))


class Outcome(NamedTuple):
    """What a pass shows. The *use* of a prior is the square of a solution, in its deviations.

    Attributes
    ----------
    left, shifts : what the real fit leaves of each residual, and its δ
    column_use, event_use : the real fit's, and the mean of the twins', for each unknown
    """

    left: Floats
    shifts: Floats
    column_use: tuple[Floats, Floats]
    event_use: tuple[Floats, Floats]
    leverage: Leverage


class Errors(NamedTuple):
    """What is kept of a vector of twins. A lane that held the real fit is zero.

    Attributes
    ----------
    weights : those of the columns, in amplitudes
    shifts : the part of each event's δ that follows from those
    squares : for each pick, the sums over the twins of the Earth's error and of what is left
    """

    weights: NDArray[np.float16]
    shifts: Lanes
    squares: Floats


class Twins:
    """One vector of them. In batch 0, the first lane is the real fit."""

    def __init__(self, batch: int, rows: int, events: int) -> None:
        self._batch, self._real = batch, slice(batch == 0)
        self._noise = self._signs(np.arange(rows, dtype=np.uint64), 0)
        self._events = self._signs(np.arange(4 * events, dtype=np.uint64), 1).reshape(-1, 4, LANES)
        self._columns = Columns()
        self._gradients: Gradients | None = None
        self._progress: Lanes | None = None
        self.weights = self._draws = np.zeros((0, LANES), np.float32)

    def let_go_of_rows(self) -> None:
        self._gradients = None

    def take_columns(self, columns: Columns, amplitudes: Floats) -> None:
        """Carry on with another G. A column keeps its draws, since they come from its key."""
        earlier, self._draws = self._columns.find(columns.keys), self._signs(columns.keys, 2)
        weights, known = self._centres(amplitudes), earlier < self._columns.count
        weights[known] = self.weights[earlier[known]]
        if self._progress is not None:
            self._progress = self._progress[earlier * known] * known[:, None]
        self.weights, self._columns = weights, columns

    def rescale(self, factors: Floats) -> None:
        """For new amplitudes. A twin's error in a column that the picks hardly see is its draw."""
        self.weights[:, 1:] *= factors[:, None].astype(np.float32)

    def advance(self, problem: Problem, residuals: Floats, share: Floats) -> Outcome:
        """One pass of all the lanes."""
        before, (data, pull) = self.weights.copy(), self._given(problem)
        data[:, 0], centres = residuals * problem.root, self._centres(problem.amplitudes)
        first = self._progress is None
        if self._progress is not None:
            self.weights += _MOMENTUM * self._progress
        gradients = self._started(problem, data, pull, centres)
        for step in range(1, _MOST_STEPS * (1 + first) + 1):
            gradients.step()
            if step >= _FEWEST_STEPS and gradients.gain < _SLIGHT * len(data):
                break
        # From the priors to the picks is a jump, and no trend.
        self._progress = np.zeros_like(before) if first else self.weights - before

        earth, follow = problem.equations.left(None, self.weights)
        left, taken = problem.equations.left(data, None, pull)
        left += earth
        standard = problem.equations.inverse.swapaxes(1, 2) @ (taken + follow)
        centres -= self.weights
        event_fits = standard * problem.efficiency**0.5 - self._events
        return Outcome(
            left[:, 0] / problem.root,
            standard[..., 0] * problem.deviations,
            (centres[:, 0] ** 2 * problem.precision, _mean_square(centres) * problem.precision),
            (standard[..., 0] ** 2, _mean_square(event_fits)),
            Leverage.of(problem, np.array([_mean_square(earth), _mean_square(left)]), share),
        )

    def errors(self, problem: Problem, steps: int = 0) -> Errors:
        """Those of the twins, after so many more steps."""
        data, pull = self._given(problem)
        if steps:
            gradients = self._started(problem, data, pull, self._centres(problem.amplitudes))
            for _ in range(steps):
                gradients.step()
        weights = self.weights.copy()
        weights[:, self._real] = 0
        earth, follow = problem.equations.left(None, weights)
        left = problem.equations.left(data, None, pull)[0] + earth
        squares = np.array([np.einsum("ij,ij->i", own, own) for own in (earth, left)], float)
        weights /= problem.amplitudes[:, None].astype(np.float32)
        shifts = (problem.factor @ follow).astype(np.float32)
        return Errors(weights.astype(np.float16), shifts, squares)

    def _started(self, problem: Problem, data: Lanes, pull: Lanes, centres: Lanes) -> Gradients:
        """The twins' picks count by their information, which is as if their priors were stiffer."""
        stiffness = np.full(LANES, 1 / problem.efficiency)
        stiffness[self._real] = 1
        if not (self._gradients and self._gradients.adopt(problem.equations)):
            self._gradients = Gradients(problem.equations, True)
        prior = problem.precision, problem.preconditioner, centres, pull, stiffness
        self._gradients.start(self.weights, data, *prior)
        return self._gradients

    def _given(self, problem: Problem) -> tuple[Lanes, Lanes]:
        """The weighted data, and the pull of the events' priors."""
        wider, inverse = problem.efficiency**-0.5, problem.equations.inverse.astype(np.float32)
        return self._noise * np.float32(wider), inverse @ self._events * np.float32(wider)

    def _centres(self, amplitudes: Floats) -> Lanes:
        return self._draws * amplitudes[:, None].astype(np.float32)

    def _signs(self, keys: NDArray[np.uint64], stream: int) -> Lanes:
        """From sixteen bits of the hash that is called SplitMix64."""
        mixed = keys + np.uint64((1 + stream + 3 * self._batch) * 0x9E3779B97F4A7C15 % 2**64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
        bits = np.unpackbits((mixed >> np.uint64(48)).astype("<u2").view(np.uint8))
        signs = (2 * bits.view(np.int8) - 1).reshape(-1, LANES).astype(np.float32)
        signs[:, self._real] = 0
        return signs


def more_twins(
    problem: Problem, columns: Columns, batches: int, executor: Executor | None
) -> list[Errors]:
    jobs = ((problem, columns, 1 + batch) for batch in range(batches))
    return list(run_jobs("simulating the errors", _simulated, jobs, batches, executor))


def _simulated(problem: Problem, columns: Columns, batch: int) -> Errors:
    twins = Twins(batch, problem.rows.count, len(problem.deviations))
    twins.take_columns(columns, problem.amplitudes)
    return twins.errors(problem, _COLD_STEPS)


def _mean_square(lanes: NDArray[np.floating]) -> Floats:
    """Over the twins of batch 0."""
    twins = lanes[..., 1:]
    return np.asarray(np.einsum("...j,...j->...", twins, twins) / (LANES - 1), float)
