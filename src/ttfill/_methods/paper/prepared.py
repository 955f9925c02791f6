"""The formulations that the compiled descent solves, which can therefore be prepared."""

from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Queries
from ttfill._methods.cokrige import HeldScreen
from ttfill._methods.grid_field import GridField
from ttfill._methods.paper import descent
from ttfill._methods.paper.formulation import Formulation, FormulationFit, build_problem, reweighted
from ttfill._methods.protocol import Checkpoint, Solver, SolverPlan
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.grid_reading import GridReading
from ttfill.kernels.screen import Screen
from ttfill.operators.sampling import bilinear


@dataclass
class PreparableFormulation(Formulation):
    prepared_tolerance: float | None = None

    def prepare(self, fit: FormulationFit, plan: SolverPlan) -> "DescentSolver":
        return DescentSolver(fit, plan)


class DescentSolver(Solver):
    """The weights are part of the W-step's factors, so new ones need a new descent."""

    def __init__(self, fit: FormulationFit, plan: SolverPlan) -> None:
        self.fit, self.plan = fit, plan
        self.held: HeldScreen | None = None

    def build(self) -> Compiled:
        saved = self.plan.checkpoint or {}
        return self._build(saved.get("uncertainty", self.fit.observations.uncertainty), saved)

    def rebuild(self) -> Compiled:
        assert self.held is not None
        weighted = reweighted(
            self.plan.observations, self.fit.settings.weighted, self.held.inflation
        )
        return self._build(weighted.uncertainty, self.checkpoint())

    def screen(self) -> Screen:
        self.held = HeldScreen.fitted(self.plan, self.fit.threads)
        return self.held.build()

    def out_of_reach(self, residuals: Floats) -> InputError:
        return descent.out_of_reach(self.problem, residuals[self.plan.rows], self.descent)

    def checkpoint(self) -> Checkpoint:
        storage, factors = self.descent.state()
        saved = dict(self.plan.checkpoint or {}) | (self.held.checkpoint() if self.held else {})
        saved |= zip(("left", "right"), factors or (), strict=False)
        if self.uncertainty is not None:
            saved["uncertainty"] = self.uncertainty
        return saved | {"cube": self.problem.layout.unpack(storage)}

    def _build(self, uncertainty: Floats | None, saved: Checkpoint) -> Compiled:
        fit, plan, first, settings = self.fit, self.plan, self.fit.field, self.fit.settings
        observations = fit.observations.replace(uncertainty=uncertainty)
        if not settings.rank:
            settings = descent.proximal(settings, first.grid)
        settings = settings.replace(momentum=True, max_iterations=plan.max_iterations)
        problem = build_problem(observations, first.grid, settings, first, fit.threads)
        if saved:
            factors = (saved["left"], saved["right"]) if "left" in saved else None
            first = GridField(first.grid, saved["cube"], problem.layout, factors)
        compiled = descent.build(problem, settings, first)
        compiled.set_eta(settings.eta_at(settings.last_stage))
        if not (saved or fit.report.converged):  # as after the paper's fixed schedule
            compiled(observations.value, np.empty(compiled.outputs))
        compiled.tolerance = plan.tolerance
        compiled.renumber(plan.rows, plan.inputs, plan.sources.known)
        self.problem, self.descent, self.uncertainty = problem, compiled, uncertainty
        return compiled if plan.queries is None else self._read(compiled, plan.queries)

    def _read(self, to_cube: Compiled, queries: Queries) -> GridReading:
        grid = self.fit.field.grid
        nodes, taps = bilinear(grid, *queries.receivers.xyz.T[:2])
        map_of = np.argsort(self.plan.sources.known)[queries.sources.known[queries.source]]
        cells = map_of[:, None] * grid.size + nodes[queries.receiver]
        return GridReading(to_cube, cells, taps[queries.receiver])
