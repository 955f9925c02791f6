"""The covariance between pairs of a source and a receiver, in dense blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._data.observations import Places, Queries
from ttfill._methods.cokrige import terms
from ttfill._methods.cokrige.slowness import AMPLITUDES, Slowness
from ttfill._methods.cokrige.terms import PARTS, SAME, SPANS, Term, range_name
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.covariance_blocks import Axis, Shape, Terms
from ttfill.kernels.ray_paths import Paths, add_overlaps

NOISES = ("stated noise", "constant noise", "distance noise")
_SPANS = np.array(list(SPANS.values()), np.intp)
_SLOPES = {
    Shape.EXPONENTIAL: Shape.EXPONENTIAL_SLOPE,
    Shape.MATERN: Shape.MATERN_SLOPE,
    Shape.HEIGHT: Shape.HEIGHT_SLOPE,
}


class Rays:
    """Queries with just the sources and receivers that they use, their features and their paths."""

    def __init__(self, queries: Queries, length: float, slowness: Slowness | None) -> None:
        self.source, self.sources = _used(queries.source, queries.sources)
        self.receiver, self.receivers = _used(queries.receiver, queries.receivers)
        self.ends, self._slowness = queries.ends(), slowness
        self.features = terms.features(*self.ends, length)

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def paths(self) -> Paths:
        assert self._slowness is not None
        return self._slowness.paths(*self.ends)

    @cached_property
    def own_rows(self) -> Any:
        return self.paths.rows(self.paths)

    def rows_on(self, columns: "Rays") -> Any:
        """These paths as a sparse matrix, on the nodes that the `columns` touch."""
        return self.own_rows if columns is self else self.paths.rows(columns.paths)


def _used(index: Indices, places: Places) -> tuple[Indices, Places]:
    present = np.zeros(len(places.known), bool)
    present[index] = True
    return (np.cumsum(present) - 1)[index], Places(places.known[present], places.xyz[present])


class _Plan:
    """Some terms as the kernel takes them, each differentiated by a named part or left as it is."""

    def __init__(self, covariance: "Covariance", wanted: list[tuple[Term, str]]) -> None:
        kernels: dict[str, dict[tuple[Shape, float], int]] = {part: {} for part in PARTS}
        table = []
        for term, varied in wanted:
            for part, known in kernels.items():
                shape = getattr(term, part).shape
                kernel = _SLOPES[shape] if part == varied else shape, covariance.range(term, part)
                table.append(known.setdefault(kernel, len(known)))
            table.append(list(SPANS).index(term.feature))
        self.table = np.array(table, np.intp).reshape(-1, 3)
        self.scales = np.array([covariance.values[term.name] ** 2 for term, _ in wanted])
        self.kernels = {
            part: (
                np.array([shape for shape, _ in known], np.intp),
                np.array([r for _, r in known]),
            )
            for part, known in kernels.items()
        }

    def between(self, rows: Rays, columns: Rays) -> Terms:
        origin = np.nan_to_num(columns.receivers.xyz[0])  # single precision needs small numbers

        def places(rays: Rays, part: str) -> tuple[Indices, Floats]:
            known, xyz = getattr(rays, f"{part}s")
            return getattr(rays, part), np.column_stack([xyz - origin, known])

        sources, receivers = (
            Axis(*places(rows, part), *places(columns, part), *self.kernels[part], part == "source")
            for part in PARTS
        )
        return Terms(
            sources, receivers, self.table, _SPANS, self.scales, rows.features, columns.features
        )


@dataclass(frozen=True)
class Covariance:
    """The terms, with their parameters in the units of the data.

    A term's amplitude is under its name, and its ranges under "<name>: source range" and
    "<name>: receiver range". The columns of every block are observed picks.
    """

    values: Mapping[str, float]

    @cached_property
    def terms(self) -> list[Term]:
        return [term for term in terms.TERMS if self.values.get(term.name)]

    @cached_property
    def slowness(self) -> Slowness | None:
        """The field of the ray term, if there is one."""
        return Slowness(self.values) if self.values.get(AMPLITUDES[0]) else None

    def rays(self, queries: Queries) -> Rays:
        return Rays(queries, self.values["typical length"], self.slowness)

    def range(self, term: Term, part: str) -> float:
        return self.values[range_name(term, part)] if getattr(term, part).guess else 1.0

    def between(
        self, rows: Rays, columns: Rays, precision: type, *, lower: bool = False
    ) -> NDArray[Any]:
        """A block, or its lower triangle above zeros."""
        block = self.products(rows, columns, precision, lower=lower)
        if self.slowness is not None:
            on_columns = rows.rows_on(columns)
            add_overlaps(on_columns, columns.own_rows, columns.paths.nodes, lower, block)
        return block

    def products(self, rows: Rays, columns: Rays, precision: type, *, lower: bool) -> NDArray[Any]:
        """`between`, without the ray term."""
        block: NDArray[Any] = (np.zeros if lower else np.empty)(
            (len(rows), len(columns)), precision
        )
        self._plain.between(rows, columns).fill(block, lower)
        return block

    def slopes(self, rays: Rays) -> tuple[list[str], Terms]:
        """The terms of a square block, then their derivatives by the logarithm of each range."""
        names = [term.name for term in self.terms] + [range_name(*pair) for pair in self._ranged]
        return names, self._sloped.between(rays, rays)

    def variance(self, rays: Rays) -> Floats:
        """The prior variance. The delay of a station that has no picks counts as `noise`."""
        known = rays.receivers.known[rays.receiver] >= 0
        total = self._variance(rays, delays=False) + known * self._variance(rays, delays=True)
        return total if self.slowness is None else total + rays.paths.variance()

    def unknown_delay(self, rays: Rays) -> Floats:
        """The variance that `variance` leaves out."""
        return self._variance(rays, delays=True) * (rays.receivers.known[rays.receiver] < 0)

    def noises(self, rays: Rays, uncertainty: Floats | None) -> dict[str, Floats]:
        """The parts of each pick's noise variance, by the name of their amplitude."""
        length = rays.features[SPANS["length"][0]] ** 2
        shapes = uncertainty, np.ones(len(rays)), length
        return {
            name: (self.values[name] * shape) ** 2
            for name, shape in zip(NOISES, shapes, strict=True)
            if name in self.values and shape is not None
        }

    def noise(self, rays: Rays, uncertainty: Floats | None) -> Floats:
        return np.asarray(sum(self.noises(rays, uncertainty).values()))

    @cached_property
    def _ranged(self) -> list[tuple[Term, str]]:
        return [(term, part) for term in self.terms for part in PARTS if getattr(term, part).guess]

    @cached_property
    def _plain(self) -> _Plan:
        return _Plan(self, [(term, "") for term in self.terms])

    @cached_property
    def _sloped(self) -> _Plan:
        return _Plan(self, [(term, "") for term in self.terms] + self._ranged)

    def _variance(self, rays: Rays, *, delays: bool) -> Floats:
        """Of the terms that are a station's own, or of the others."""
        constant, weights = 0.0, np.zeros(len(rays.features))
        for term in self.terms:
            if (term.receiver == SAME) == delays:
                weights[slice(*SPANS[term.feature])] += self.values[term.name] ** 2
                constant += self.values[term.name] ** 2 * (term.feature == "none")
        return np.asarray(constant + np.einsum("k,ki,ki->i", weights, rays.features, rays.features))
