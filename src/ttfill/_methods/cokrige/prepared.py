"""Cokriging again and again, with the covariance held."""

import numpy as np

from ttfill._data.observations import Observations, Places, Queries
from ttfill._methods.cokrige.covariance import Rays
from ttfill._methods.cokrige.exact import FOR_MANY_SOLVES, exact_form, preconditioner
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.cokrige.held_screen import HeldScreen
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.protocol import Checkpoint, Solver, SolverPlan
from ttfill._utils.grouping import Sets
from ttfill._utils.memory import require_memory
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.exact_form import ExactForm
from ttfill.kernels.full_product import Product
from ttfill.kernels.grouped_form import GroupedForm
from ttfill.kernels.kriging import Form, Kriging
from ttfill.kernels.screen import Screen

_PER_RAY, _PER_PAIR, _PER_TABLE_ENTRY = 2500.0, 250.0, 50.0  # bytes, at the peak


class KrigingSolver(Solver):
    """Queries at the picks' own pairs come with the solve. The *others* need their rays kept."""

    def __init__(self, first: Kriged, repeats: Repeats, plan: SolverPlan) -> None:
        self.first, self.plan, self.process = first, plan, first.process
        self.held = HeldScreen(first.process, repeats, plan)
        self.exact: ExactForm | None = None

    def build(self) -> Kriging:
        process, plan = self.process, self.plan
        if plan.queries is None:
            self._require_memory(len(plan.sources.known) * len(plan.nodes.known), plan.nodes)
        queries = process.placed(plan.queries or Queries.every(plan.sources, plan.nodes))
        place = _own_pairs(process.picks, queries)
        others = np.flatnonzero(place < 0)
        self._require_memory(len(others), queries.receivers)
        form: Form
        if (groups := self.first.groups) is None:
            self.exact = form = self._exact(queries.take(others) if others.size else None)
        else:
            group = groups.group_of(queries)
            others = others[np.argsort(group[others], kind="stable")]
            form = self._grouped(np.unique(group), queries.take(others), group[others])
        place[others] = len(process.picks) + np.arange(len(others))
        self.kriging = Kriging(self.held.merging, form, place, *process.shift_numbers(queries))
        return self.kriging

    def rebuild(self) -> Kriging:
        """Only the exact form's preconditioner goes stale."""
        assert self.exact is not None
        process = self.held.process
        made = preconditioner(process, Geometry(process.picks), FOR_MANY_SOLVES)
        self.exact.use(made, process.extra_noise)
        return self.kriging

    def screen(self) -> Screen:
        return self.held.build()

    def checkpoint(self) -> Checkpoint:
        return self.held.checkpoint() | (
            {"weights": self.exact.weights.copy()} if self.exact else {}
        )

    def _exact(self, others: Queries | None) -> ExactForm:
        process, plan = self.held.process, self.plan
        form = exact_form(process, Geometry(process.picks), plan.tolerance, FOR_MANY_SOLVES, others)
        form.tolerance, form.max_iterations = plan.tolerance, plan.max_iterations
        assert self.first.shared is not None
        form.weights[:] = (plan.checkpoint or {}).get("weights", self.first.shared.values)
        return form

    def _grouped(self, needed: Indices, others: Queries, group: Indices) -> GroupedForm:
        """With only the `needed` groups. The `others` are sorted by their `group`."""
        first, process = self.first, self.process
        assert first.groups is not None
        picks, covariance, served = (
            process.picks,
            process.covariance,
            Sets(group, len(first.groups)),
        )
        single = process.single_suffices(self.plan.tolerance)

        def product(queries: Queries, columns: Rays, threads: int) -> Product:
            return covariance.product(covariance.rays(queries), columns, threads, single=single)

        def invert(number: int) -> tuple[tuple[Indices, Floats], Product | None]:
            rows, asked = first.of_groups[number].rows, served.rows(np.array([number]))
            rays, inverse = process.plain_inverse(rows)
            return (rows, inverse), product(others.take(asked), rays, 1) if asked.size else None

        inverted = on_threads("preparing groups", invert, needed.tolist(), process.threads)
        blocks, products = zip(*inverted, strict=True)
        renumber = np.full(len(first.groups), -1)
        renumber[needed] = np.arange(len(needed))
        sample = from_sample = None
        if first.shared is not None:
            rays, inverse = process.plain_inverse(first.shared.rows)
            sample = Inverses(len(picks), [(first.shared.rows, inverse)], 1)
            from_sample = product(_joined(picks.queries, others), rays, process.team)
        return GroupedForm(
            Inverses(len(picks), blocks, process.team),
            products,
            renumber[first.groups.group_of(picks.queries)],
            process.plain_noise,
            sample,
            from_sample,
        )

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
        require_memory(
            kept + per_ray * others + _PER_TABLE_ENTRY * tables,
            f"a prepared cokriging solver from {len(process.picks):,} picks to {others:,} pairs",
            "ask for fewer pairs"
            if plan.queries
            else "raise spacing, or ask for some pairs with at",
        )


def _own_pairs(picks: Observations, queries: Queries) -> Indices:
    """The pick at each query's very source and station, or -1. The picks are sorted by these."""
    source = _unmoved(queries.sources, picks.sources)[queries.source]
    station = _unmoved(queries.receivers, picks.stations)[queries.receiver]
    keys, wanted = (
        a * len(picks.stations) + b for a, b in ((picks.source, picks.station), (source, station))
    )
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where((keys[at] == wanted) & (source >= 0) & (station >= 0), at, -1)


def _unmoved(places: Places, table: Floats) -> Indices:
    same = np.isclose(places.xyz, table[places.known], rtol=0, atol=0, equal_nan=True).all(axis=1)
    return np.where(same, places.known, -1)


def _joined(first: Queries, second: Queries) -> Queries:
    sources, receivers = (
        Places(np.append(a.known, b.known), np.vstack([a.xyz, b.xyz]))
        for a, b in ((first.sources, second.sources), (first.receivers, second.receivers))
    )
    return Queries(
        np.append(first.source, second.source + len(first.sources.known)),
        np.append(first.receiver, second.receiver + len(first.receivers.known)),
        sources,
        receivers,
    )
