"""Cokriging again and again, with the covariance held."""

import numpy as np

from ttfill._data.observations import Observations, Places, Queries
from ttfill._methods.cokrige.exact import FOR_MANY_SOLVES, exact_form, preconditioner
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.cokrige.grouped import grouped_form
from ttfill._methods.cokrige.held_screen import HeldScreen
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.protocol import Checkpoint, Solver, SolverPlan
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Flags, Floats, Indices
from ttfill.kernels.exact_form import ExactForm
from ttfill.kernels.kriging import Form, Kriging
from ttfill.kernels.screen import Screen

_PER_RAY, _PER_PAIR, _PER_TABLE_ENTRY = 2500.0, 250.0, 50.0  # bytes, at the peak


class KrigingSolver(Solver):
    """Queries at the picks' own pairs come with the solve. The *others* need their rays kept."""

    def __init__(self, first: Kriged, repeats: Repeats, robust: bool, plan: SolverPlan) -> None:
        self.first, self.plan, self.process = first, plan, first.process
        self.held = HeldScreen(first.process, repeats, robust, plan)
        self.exact: ExactForm | None = None

    def build(self, use: Flags) -> Kriging:
        process, plan = self.process, self.plan
        if plan.queries is None:
            self._require_memory(len(plan.sources.known) * len(plan.nodes.known), plan.nodes)
        queries = process.placed(plan.queries or Queries.every(plan.sources, plan.nodes))
        place = _own_pairs(process.picks, queries)
        others = np.flatnonzero(place < 0)
        self._require_memory(len(others), queries.receivers)
        form: Form
        if self.first.groups is None:
            self.exact = form = self._exact(queries.take(others) if others.size else None)
        else:
            form, others = grouped_form(self.first, queries, others, plan.tolerance)
        place[others] = len(process.picks) + np.arange(len(others))
        self.kriging = Kriging(self.held.merging, form, place, *queries.known())
        return self.kriging

    def rebuild(self, use: Flags, reweighed: bool) -> Kriging:
        """Only the exact form's preconditioner goes stale."""
        assert self.exact is not None
        process = self.held.process
        made = preconditioner(process, Geometry(process.picks), FOR_MANY_SOLVES)
        self.exact.use(made, process.extra_noise)
        return self.kriging

    def screen(self) -> Screen:
        return self.held.build()

    def checkpoint(self) -> Checkpoint:
        weights = {"weights": self.exact.weights.copy()} if self.exact else {}
        return self.held.checkpoint() | weights

    def _exact(self, others: Queries | None) -> ExactForm:
        process, plan = self.held.process, self.plan
        form = exact_form(process, Geometry(process.picks), plan.tolerance, FOR_MANY_SOLVES, others)
        form.tolerance, form.max_iterations = plan.tolerance, plan.max_iterations
        form.blocks = self.held.blocks
        assert self.first.shared is not None
        form.weights[:] = (plan.checkpoint or {}).get("weights", self.first.shared.values)
        return form

    def _require_memory(self, others: int, receivers: Places) -> None:
        process, first, plan = self.process, self.first, self.plan
        per_ray = _PER_RAY if process.covariance.lattices else _PER_PAIR
        tables = len(receivers.known) * len(process.picks.stations)
        if first.groups is None:
            kept = len(process.picks) * 8.0 * sum(FOR_MANY_SOLVES)
        else:
            solves = [*first.of_groups, *([first.shared] if first.shared else [])]
            kept = sum(4.0 * len(rows) ** 2 for rows, _ in solves) + per_ray * len(process.picks)
            per_ray *= 1 + (first.shared is not None)
        remedy = "ask for fewer pairs" if plan.queries else "raise spacing, or give pairs as at"
        require_memory(
            kept + per_ray * others + _PER_TABLE_ENTRY * tables,
            f"a prepared cokriging solver from {len(process.picks):,} picks to {others:,} pairs",
            remedy,
        )


def _own_pairs(picks: Observations, queries: Queries) -> Indices:
    """The pick at each query's very source and station, or -1. The picks are sorted by these."""
    source = _unmoved(queries.sources, picks.sources)[queries.source]
    station = _unmoved(queries.receivers, picks.stations)[queries.receiver]
    keys = picks.source * len(picks.stations) + picks.station
    wanted = source * len(picks.stations) + station
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where((keys[at] == wanted) & (source >= 0) & (station >= 0), at, -1)


def _unmoved(places: Places, table: Floats) -> Indices:
    same = np.isclose(places.xyz, table[places.known], rtol=0, atol=0, equal_nan=True).all(axis=1)
    return np.where(same, places.known, -1)
