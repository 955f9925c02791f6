"""The formulations that the compiled descent solves, which can therefore be prepared."""

from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.interface import screened
from ttfill._methods.cokrige.prepared import Screen
from ttfill._methods.grid_field import GridField
from ttfill._methods.paper import descent
from ttfill._methods.paper.formulation import Formulation, FormulationFit, build_problem, reweighted
from ttfill._methods.protocol import Checkpoint, SolverPlan, SolverSetup
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Flags, Floats
from ttfill.errors import InputError
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.descent import GridReading
from ttfill.kernels.kriging import Kriging
from ttfill.operators.sampling import bilinear

_FLAT = 0.7  # a misfit of this share of the residuals leaves half their energy out of the maps
_SHRUNK = 0.9  # of the first residuals, which were fitted with sigma as the user chose it
_FLATTENED = (
    "the residuals have shrunk to about the misfit sigma, which is held, so the maps are "
    "flattened: prepare again with a smaller sigma, or use cokrige"
)


@dataclass
class PreparableFormulation(Formulation):
    prepared_tolerance: float | None = None

    def prepare(self, fit: FormulationFit, plan: SolverPlan) -> "DescentSetup":
        return DescentSetup(fit, plan)


class DescentSetup(SolverSetup):
    """The weights and the picks in use are part of the W-step's factors: others need a new one."""

    def __init__(self, fit: FormulationFit, plan: SolverPlan) -> None:
        self.fit, self.plan = fit, plan
        self.screened: Screen | None = None
        self.uncertainty = (plan.checkpoint or {}).get("uncertainty", fit.observations.uncertainty)

    def build(self, use: Flags) -> Compiled:
        return self._build(use, self.plan.checkpoint or {})

    def rebuild(self, use: Flags, reweighed: bool) -> Compiled:
        if reweighed:
            assert self.screened is not None
            weighted, inflation = self.fit.settings.weighted, self.screened.inflation
            self.uncertainty = reweighted(self.plan.observations, weighted, inflation).uncertainty
        with blas_threads(1):  # the caller's own threads may have the cores
            return self._build(use, self.checkpoint())

    def screen(self) -> Kriging:
        plan, threads = self.plan, self.fit.threads
        self.screened = Screen(screened(plan.observations, threads), 0, plan, threads)
        return self.screened.kernel

    def caveat(self) -> str:
        size = self.descent.data_norm
        flat = not self.descent.step.lam or self.descent.sigma > _FLAT * size
        return _FLATTENED if flat and 0 < size < _SHRUNK * self.first_size else ""

    def out_of_reach(self, residuals: Floats) -> InputError:
        return descent.out_of_reach(self.problem, residuals[self.rows], self.descent)

    def checkpoint(self) -> Checkpoint:
        storage, factors = self.descent.state()
        saved = dict(self.plan.checkpoint or {}) | (
            self.screened.checkpoint() if self.screened else {}
        )
        saved |= zip(("left", "right"), factors or (), strict=False)
        if self.uncertainty is not None:
            saved["uncertainty"] = self.uncertainty
        return saved | {"cube": self.problem.layout.unpack(storage)}

    def _build(self, use: Flags, saved: Checkpoint) -> Compiled:
        fit, plan, first, settings = self.fit, self.plan, self.fit.field, self.fit.settings
        if not (used := use[plan.rows]).any():
            raise InputError("none of the picks in use lies inside the grid")
        observations = fit.observations.replace(uncertainty=self.uncertainty)[used]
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
        compiled.renumber(plan.rows[used], plan.inputs, plan.sources.known)
        self.problem, self.descent, self.rows = problem, compiled, plan.rows[used]
        self.first_size = compiled.data_norm
        return compiled if plan.queries is None else self._read(compiled, plan.queries)

    def _read(self, to_cube: Compiled, queries: Pairs) -> GridReading:
        grid = self.fit.field.grid
        nodes, taps = bilinear(grid, *queries.receivers.xyz.T[:2])
        map_of = np.argsort(self.plan.sources.known)[queries.sources.known[queries.source]]
        cells = map_of[:, None] * grid.size + nodes[queries.receiver]
        return GridReading(to_cube, cells, taps[queries.receiver])
