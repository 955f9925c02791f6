"""The covariance between pairs of a source and a receiver, as dense blocks or as a product."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ttfill._data.observations import Places, Queries
from ttfill._methods.cokrige import terms
from ttfill._methods.cokrige.terms import ONE, SAME, SPANS, Kernel, Term
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.covariance_blocks import Terms
from ttfill.kernels.covariance_product import SeparableProduct, Side

_FAR = 1e100
_BEYOND = 60  # ranges; farther still, products of correlations would be slow subnormal numbers
PARTS = ("source", "receiver")
NOISES = ("stated noise", "constant noise", "distance noise")


class Rays:
    """Queries with just the sources and receivers that they use, and their features."""

    def __init__(self, queries: Queries, length: float) -> None:
        self.source, self.sources = _used(queries.source, queries.sources)
        self.receiver, self.receivers = _used(queries.receiver, queries.receivers)
        self.features = terms.features(*queries.ends(), length)

    def __len__(self) -> int:
        return len(self.source)


def _used(index: Indices, places: Places) -> tuple[Indices, Places]:
    present = np.zeros(len(places.known), bool)
    present[index] = True
    return (np.cumsum(present) - 1)[index], Places(places.known[present], places.xyz[present])


class _Axis:
    """The sources, or the receivers, of the rows against those of the columns."""

    def __init__(self, name: str, rows: Rays, columns: Rays) -> None:
        self.name = name
        self.row_index, self.column_index = getattr(rows, name), getattr(columns, name)
        self.rows, self.columns = getattr(rows, name + "s"), getattr(columns, name + "s")

    @cached_property
    def same(self) -> Floats:
        return np.asarray(np.equal.outer(self.rows.known, self.columns.known), float)

    @cached_property
    def vertical(self) -> Floats:
        return np.asarray(np.nan_to_num(np.abs(self._gap(2))))

    @cached_property
    def distance(self) -> Floats:
        """In space between sources, and on the map between receivers."""
        square = self._gap(0) ** 2 + self._gap(1) ** 2
        if self.name == "source":
            square += self.vertical**2
        return np.where(np.isnan(square), _FAR * (1 - self.same), np.sqrt(square))

    def _gap(self, axis: int) -> Floats:
        return np.asarray(np.subtract.outer(self.rows.xyz[:, axis], self.columns.xyz[:, axis]))

    def table(
        self, kernel: Kernel, reach: float, function: Callable[..., Floats] = terms.correlation
    ) -> Floats:
        if kernel == ONE:
            return np.ones((1, len(self.columns.known)))
        if kernel == SAME:
            return self.same
        distance = self.vertical if kernel.shape == "height" else self.distance
        return function(kernel, np.minimum(distance, _BEYOND * reach) * (1 / reach))

    def side(self, kernel: Kernel, reach: float) -> Side:
        """For a product from the columns to the rows."""
        inward, outward, count = self.column_index, self.row_index, len(self.columns.known)
        if kernel == ONE:
            return Side(np.zeros_like(inward), np.zeros_like(outward), None, 1, 1)
        if kernel == SAME:
            twin = np.where(self.same.any(axis=1), self.same.argmax(axis=1), -1)
            return Side(inward, twin[outward], None, count, count)
        table = self.table(kernel, reach)
        table = np.ascontiguousarray(table.T) if self.name == "source" else table
        return Side(inward, outward, table, count, len(self.rows.known))


@dataclass(frozen=True)
class Covariance:
    """The terms, with their parameters in the units of the data.

    A term's amplitude is under its name, and its ranges under "<name>: source range" and
    "<name>: receiver range". The columns of every block are observed picks.
    """

    values: Mapping[str, float]

    @cached_property
    def terms(self) -> list[Term]:
        return [term for term in terms.TERMS if term.name in self.values]

    def rays(self, queries: Queries) -> Rays:
        return Rays(queries, self.values["typical length"])

    def between(self, rows: Rays, columns: Rays, *, lower: bool = False) -> Floats:
        stack = self._stack(rows, columns, [(term, "") for term in self.terms])
        return stack.dense(len(self.terms), lower)

    def slopes(self, rays: Rays) -> tuple[list[str], Terms]:
        """The terms of a square block, then their derivatives by the logarithm of each range."""
        ranged = [(t, part) for t in self.terms for part in PARTS if getattr(t, part).guess]
        names = [term.name for term in self.terms] + [range_name(*pair) for pair in ranged]
        return names, self._stack(rays, rays, [(term, "") for term in self.terms] + ranged)

    def variance(self, rays: Rays) -> Floats:
        """The prior variance. The delay of a station that has no picks counts as `noise`."""
        total = np.zeros(len(rays))
        for term in self.terms:
            part = self._term_variance(term, rays)
            total += part * (
                rays.receivers.known[rays.receiver] >= 0 if term.receiver == SAME else 1
            )
        return total

    def unknown_delay(self, rays: Rays) -> Floats:
        """The variance that `variance` leaves out."""
        parts = [self._term_variance(term, rays) for term in self.terms if term.receiver == SAME]
        return np.asarray(sum(parts) * (rays.receivers.known[rays.receiver] < 0))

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

    def product(self, rows: Rays, columns: Rays, threads: int) -> "Product":
        source, receiver = _Axis("source", rows, columns), _Axis("receiver", rows, columns)
        most_sources = max(len(rows.sources.known), len(columns.sources.known))
        scratch = np.empty((2, most_sources * len(columns.receivers.known)))
        return Product(
            SeparableProduct(
                source.side(term.source, self._range(term, "source")),
                receiver.side(term.receiver, self._range(term, "receiver")),
                self.values[term.name] ** 2,
                columns.features[slice(*SPANS[term.feature])],
                rows.features[slice(*SPANS[term.feature])],
                scratch,
                threads,
            )
            for term in self.terms
        )

    def _range(self, term: Term, part: str) -> float:
        return self.values[range_name(term, part)] if getattr(term, part).guess else 1.0

    def _term_variance(self, term: Term, rays: Rays) -> Floats:
        features = rays.features[slice(*SPANS[term.feature])]
        size = np.sum(features**2, axis=0) if len(features) else np.ones(len(rays))
        return np.asarray(self.values[term.name] ** 2 * size)

    def _stack(self, rows: Rays, columns: Rays, wanted: list[tuple[Term, str]]) -> Terms:
        """The terms, each differentiated by the named part or left as it is."""
        axes = _Axis("source", rows, columns), _Axis("receiver", rows, columns)
        tables: list[tuple[Floats, Indices]] = []

        @functools.cache
        def pooled(axis: _Axis, kernel: Kernel, reach: float, slope: bool, scale: float) -> Indices:
            table = axis.table(kernel, reach, terms.range_slope if slope else terms.correlation)
            first = sum(len(earlier) for earlier, _ in tables)
            tables.append((scale * table, axis.column_index))
            return np.asarray(first + axis.row_index * (kernel != ONE))

        factors = []
        for term, part in wanted:
            scales = self.values[term.name] ** 2, 1.0
            factors.append(
                [
                    pooled(axis, kernel, self._range(term, axis.name), part == axis.name, scale)
                    for axis, kernel, scale in zip(
                        axes, (term.source, term.receiver), scales, strict=True
                    )
                ]
            )
        ends = np.cumsum([len(table) for table, _ in tables])
        pool = np.empty((ends[-1], len(columns)))
        for (table, index), end in zip(tables, ends, strict=True):
            table.take(index, axis=1, out=pool[end - len(table) : end], mode="clip")
        spans = np.array([SPANS[term.feature] for term, _ in wanted], dtype=np.intp)
        return Terms(pool, np.array(factors), rows.features, columns.features, spans)


class Product(tuple[SeparableProduct, ...]):
    """A block of the covariance as a map from one value a column to one a row."""

    def __call__(self, x: Floats, out: Floats) -> Floats:
        """Add the product to `out`."""
        for term in self:
            term(x, out)
        return out


def range_name(term: Term, part: str) -> str:
    return f"{term.name}: {part} range"
