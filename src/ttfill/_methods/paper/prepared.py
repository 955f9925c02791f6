"""The formulations that the compiled descent solves, which can therefore be prepared."""

from dataclasses import dataclass

import numpy as np

from ttfill._methods.grid_field import GridField
from ttfill._methods.monitor import overflow
from ttfill._methods.paper import descent
from ttfill._methods.paper.formulation import Formulation, FormulationFit, build_problem
from ttfill._methods.protocol import Checkpoint, SolverPlan
from ttfill._utils.types import Floats
from ttfill.kernels.compiled import Status


@dataclass
class PreparableFormulation(Formulation):
    prepared_tolerance: float | None = None

    def prepare(self, fit: FormulationFit, plan: SolverPlan) -> "DescentSolver":
        return DescentSolver(fit, plan)


class DescentSolver:
    def __init__(self, fit: FormulationFit, plan: SolverPlan) -> None:
        first, settings, self.rows = fit.field, fit.settings, plan.rows
        if not settings.rank:
            settings = descent.proximal(settings, first.grid)
        settings = settings.replace(momentum=True, max_iterations=plan.max_iterations)
        self.problem = build_problem(fit.observations, first.grid, settings, first, fit.threads)
        if saved := plan.checkpoint:
            factors = (saved["left"], saved["right"]) if "left" in saved else None
            first = GridField(first.grid, saved["cube"], self.problem.layout, factors)
        self.compiled = descent.build(self.problem, settings, first)
        self.compiled.set_eta(settings.eta_at(settings.last_stage))
        if not (saved or fit.report.converged):  # as after the paper's fixed schedule
            self.compiled(fit.observations.value, np.empty(self.compiled.outputs))
        self.compiled.tolerance = plan.tolerance
        self.compiled.renumber(plan.rows, plan.inputs, plan.sources.known)

    def solve(self, values: Floats, out: Floats) -> tuple[int, bool]:
        status = self.compiled(values, out)
        if status == Status.UNREACHABLE:
            raise descent.out_of_reach(self.problem, values[self.rows], self.compiled)
        if status == Status.BROKE_DOWN:
            raise overflow()
        return self.compiled.iterations, status == Status.DONE

    def checkpoint(self) -> Checkpoint:
        storage, factors = self.compiled.state()
        named = dict(zip(("left", "right"), factors or (), strict=False))
        return {"cube": self.problem.layout.unpack(storage), **named}
