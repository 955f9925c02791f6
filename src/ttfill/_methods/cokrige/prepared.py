"""A prepared solver is a fit's own linear problem, kept with its solution as a warm start."""

import numpy as np

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.model import Model
from ttfill._methods.cokrige.noise import USUAL_TAILS
from ttfill._methods.cokrige.prediction import Kriged
from ttfill._methods.protocol import Checkpoint, SolverPlan, SolverSetup
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.kriging import Kriging
from ttfill.kernels.resolving import Resolver

_PER_QUERY = 5000.0  # bytes, at the peak of the set-up


class Screen:
    """The kernel that scores and reweighs one wave of a model. Each of its inputs is a row."""

    @blas_threads(1)
    def __init__(self, model: Model, wave: int, plan: SolverPlan, threads: int | None) -> None:
        survey, own = model.survey, model.survey.rows_of(wave)
        inputs = np.flatnonzero(plan.observation >= 0)
        others = np.flatnonzero(survey.wave != wave)
        rows = np.append(own[plan.observation[inputs]], others)
        order = np.argsort(rows, kind="stable")
        rows, self._input = rows[order], np.append(inputs, np.full(len(others), -1))[order]
        self._model, self._rows, copies = model, rows, np.bincount(rows)[rows]

        listed, deviation = survey.picks.value.copy(), np.ones(len(survey))
        listed[own], deviation[own] = plan.observations.value, model.misses(wave).deviation
        known = (model.mean[:, None] + model.station).ravel()[survey.site]
        level = listed - survey.picks.value + known
        resolver = _resolver(model, rows, self._input >= 0, listed[rows], level[rows], threads)
        stated = survey.picks.uncertainty
        pick = np.cumsum(survey.begins_pick)[rows]
        self.kernel = Kriging(
            resolver, len(plan.observation), self._input,
            np.flatnonzero(np.diff(pick, prepend=-1, append=-1)),
            np.ones(len(rows)) if stated is None else (stated.min() / stated[rows]) ** 2,
            copies.astype(float), model.noise_variance()[rows],
            min(model.noise.tails, USUAL_TAILS),  # later residuals may have outliers
            (model.variance * survey.share)[rows], ((model.gain - 1) * model.variance)[rows],
            deviation[rows], (listed - model.left)[rows],
        )  # fmt: skip
        for name, array in self._arrays().items():
            if np.shape(saved := (plan.checkpoint or {}).get(name, np.empty(0))) == array.shape:
                array[:] = saved

    @property
    def inflation(self) -> Floats:
        """`Model.inflation` under the weights as they are now."""
        variance = np.empty(len(self._model.survey))
        variance[self._rows] = self.kernel.variance
        return self._model.inflation(variance)

    def checkpoint(self) -> Checkpoint:
        return {name: array.copy() for name, array in self._arrays().items()}

    def _arrays(self) -> dict[str, Floats]:
        return {
            "variance": np.asarray(self.kernel.variance),
            "change": np.asarray(self.kernel.weights),
        }


class KrigingSetup(SolverSetup):
    def __init__(self, field: Kriged, plan: SolverPlan) -> None:
        queries, model = plan.queries or Pairs.every(plan.sources, plan.nodes), field.model
        require_memory(
            _PER_QUERY * len(queries.source),
            f"a prepared cokriging solver for {len(queries.source):,} pairs",
            "ask for fewer pairs" if plan.queries else "raise spacing, or give pairs as at",
        )
        self._screen, read = Screen(model, field.wave, plan, field.threads), field.as_read(queries)
        self._screen.kernel.ask(
            field.rows(read, field.threads), field.scale,
            read.known()[0], field.slopes(queries, read), field.level(queries), plan.tolerance,
            plan.max_iterations,
        )  # fmt: skip

    def build(self, use: Flags) -> Kriging:
        return self._screen.kernel

    def screen(self) -> Kriging:
        return self._screen.kernel

    def checkpoint(self) -> Checkpoint:
        return self._screen.checkpoint()


def _resolver(
    model: Model, rows: Indices, given: Flags, first: Floats, level: Floats, threads: int | None
) -> Resolver:
    """For some `rows` of the model, among which a copy stands as often as it is given."""
    problem = model.problem(rows, threads)
    problem = problem.replace(deviations=model.deviations * ~model.lattices.free[:, None])
    forces, prior = problem.slopes.T * model.left[rows] / problem.variance, problem.deviations**2
    force = np.column_stack([np.bincount(problem.source, own, len(prior)) for own in forces])
    data = first - level - problem.delays(model.shifts - prior * force)
    return Resolver(
        problem.equations, given.view(np.uint8), first, level, model.weights, problem.precision,
        problem.preconditioner, model.shifts, force, prior, model.deviations**2 - prior,
        problem.sensitivity(data),
    )  # fmt: skip
