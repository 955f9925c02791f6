"""Cokriging again and again, with the covariance and the outliers' weights held."""

import numpy as np

from ttfill._data.observations import Queries
from ttfill._methods.cokrige.exact import ExactSolver
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.monitor import Monitor
from ttfill._methods.protocol import Checkpoint, SolverPlan
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats


class KrigingSolver:
    compiled = None

    def __init__(self, first: Kriged, plan: SolverPlan) -> None:
        process, nodes = first.process, len(plan.nodes.known)
        require_memory(
            nodes * (250.0 * len(plan.sources.known) + 50.0 * len(process.picks.stations)),
            "a prepared cokriging solver on this grid",
            "raise spacing",
        )
        self.plan = plan
        self.solver = ExactSolver(process, Geometry(process.picks))
        self.solver.weights[:] = (
            plan.checkpoint["weights"] if plan.checkpoint else first.parts[0][1]
        )
        queries = Queries.every(plan.sources, plan.nodes)
        rays = process.covariance.rays(queries)
        self.to_nodes = process.covariance.product(rays, self.solver.rays, self.solver.threads)
        self.mean, self.values = process.shifts.constant, np.empty(len(plan.rows))
        # A source or station that was shifted stays free to be, by the median of its new values.
        observed = process.picks.queries
        self.shifted = list(zip(process.shifted(observed), process.shifted(queries), strict=True))
        self.first_values = process.picks.value

    def solve(self, values: Floats, out: Floats) -> tuple[int, bool]:
        values.take(self.plan.rows, out=self.values, mode="clip")
        self.values -= self.mean
        out[:] = self.mean
        for picks, nodes in self.shifted:
            shift = np.median(self.values[picks] - self.first_values[picks])
            self.values[picks] -= shift
            out[nodes] += shift
        monitor = Monitor("cokrige", self.plan.tolerance, self.plan.max_iterations)
        self.to_nodes(self.solver.solve(self.values, monitor), out)
        return len(monitor.rows), monitor.converged

    def checkpoint(self) -> Checkpoint:
        return {"weights": self.solver.weights.copy()}
