"""Cokriging again and again, with the covariance and the outliers' weights held."""

import numpy as np

from ttfill._data.observations import Queries
from ttfill._methods.cokrige.exact import ExactSolver
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.product import Product
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.monitor import Monitor
from ttfill._methods.protocol import Checkpoint, SolverPlan
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Floats


class KrigingSolver:
    compiled = None

    def __init__(self, first: Kriged, repeats: Repeats, plan: SolverPlan) -> None:
        process, nodes = first.process, len(plan.nodes.known)
        per_ray = 2500.0 if process.covariance.lattices else 250.0  # bytes, at the peak
        require_memory(
            nodes * (per_ray * len(plan.sources.known) + 50.0 * len(process.picks.stations)),
            "a prepared cokriging solver on this grid",
            "raise spacing",
        )
        self.plan, self.repeats = plan, repeats
        self.solver = ExactSolver(process, Geometry(process.picks), plan.tolerance)
        assert first.shared is not None
        self.solver.weights[:] = (
            plan.checkpoint["weights"] if plan.checkpoint else first.shared.values
        )
        queries = process.placed(Queries.every(plan.sources, plan.nodes))
        rays = process.covariance.rays(queries)
        self.to_nodes = Product(process.covariance, rays, self.solver.rays, self.solver.threads)
        self.mean = process.shifts.constant
        self.taken, self.values = np.empty(len(plan.rows)), np.empty(len(process.picks))
        # A source or station that was shifted stays free to be, by the median of its new values.
        observed = process.picks.queries
        self.shifted = list(zip(process.shifted(observed), process.shifted(queries), strict=True))
        self.first_values = process.picks.value

    def solve(self, values: Floats, out: Floats) -> tuple[int, bool]:
        values.take(self.plan.rows, out=self.taken, mode="clip")
        self.taken *= self.repeats.share
        np.add.reduceat(self.taken, self.repeats.first, out=self.values)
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
