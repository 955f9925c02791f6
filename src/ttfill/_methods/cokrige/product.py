"""A block of the covariance times a vector, without forming the block."""

import numpy as np

from ttfill._methods.cokrige import terms
from ttfill._methods.cokrige.covariance import Covariance, Rays
from ttfill._methods.cokrige.terms import ONE, SAME, SPANS, Kernel
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats
from ttfill.kernels.covariance_blocks import Shape
from ttfill.kernels.covariance_product import SeparableProduct, Side
from ttfill.kernels.ray_paths import add_product

_FAR = 1e100
_BEYOND = 60  # ranges; farther still, products of correlations would be slow subnormal numbers


class Product:
    """A map from one value for each column to one for each row."""

    def __init__(self, covariance: Covariance, rows: Rays, columns: Rays, threads: int) -> None:
        source, receiver = _Axis("source", rows, columns), _Axis("receiver", rows, columns)
        most_sources = max(len(rows.sources.known), len(columns.sources.known))
        scratch = np.empty((2, most_sources * len(columns.receivers.known)))
        self._terms = [
            SeparableProduct(
                source.side(term.source, covariance.range(term, "source")),
                receiver.side(term.receiver, covariance.range(term, "receiver")),
                covariance.values[term.name] ** 2,
                columns.features[slice(*SPANS[term.feature])],
                rows.features[slice(*SPANS[term.feature])],
                scratch,
                threads,
            )
            for term in covariance.terms
        ]
        self._paths = None
        if covariance.slowness is not None:
            self._paths = rows.rows_on(columns), columns.own_rows
            self._slowness = np.empty(columns.paths.nodes)

    def __call__(self, x: Floats, out: Floats) -> Floats:
        """Add the product to `out`."""
        for term in self._terms:
            term(x, out)
        if self._paths is not None:
            add_product(*self._paths, x, self._slowness, out)
        return out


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

    def side(self, kernel: Kernel, reach: float) -> Side:
        """For a product from the columns to the rows."""
        inward, outward, count = self.column_index, self.row_index, len(self.columns.known)
        if kernel == ONE:
            return Side(np.zeros_like(inward), np.zeros_like(outward), None, 1, 1)
        if kernel == SAME:
            twin = np.where(self.same.any(axis=1), self.same.argmax(axis=1), -1)
            return Side(inward, twin[outward], None, count, count)
        distance = self.vertical if kernel.shape == Shape.HEIGHT else self.distance
        table = terms.correlation(kernel, np.minimum(distance, _BEYOND * reach) * (1 / reach))
        table = np.ascontiguousarray(table.T) if self.name == "source" else table
        return Side(inward, outward, table, count, len(self.rows.known))
