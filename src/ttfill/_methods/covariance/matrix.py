"""The covariance between pairs of a source and a receiver, as dense blocks or as a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ttfill._data.observations import Pairs, Places
from ttfill._methods.covariance import rays, terms
from ttfill._methods.covariance.rays import AMPLITUDES
from ttfill._methods.covariance.terms import PARTS, SAME, SPANS, Term, range_name
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import renumbered
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.covariance_blocks import Axis, Shape, Terms
from ttfill.kernels.covariance_product import Product, SeparableProduct
from ttfill.kernels.ray_matrix import RayMatrix
from ttfill.kernels.ray_paths import Lattices, ray_features

_SPANS = np.array(list(SPANS.values()), np.intp)
_SLOPES = {
    Shape.EXPONENTIAL: Shape.EXPONENTIAL_SLOPE,
    Shape.MATERN: Shape.MATERN_SLOPE,
    Shape.HEIGHT: Shape.HEIGHT_SLOPE,
}


class Features:
    """What the covariance needs to know of some pairs: their places, their shapes and their rays.

    Only the sources and the receivers that the pairs use are kept.
    """

    def __init__(self, pairs: Pairs, typical_length: float, lattices: Lattices | None) -> None:
        self.source, self.sources = _used(pairs.source, pairs.sources)
        self.receiver, self.receivers = _used(pairs.receiver, pairs.receivers)
        self.ends, self._lattices = pairs.ends(), lattices
        self.table = ray_features(*self.ends, typical_length)

    def __len__(self) -> int:
        return len(self.source)

    @property
    def direction(self) -> Floats:
        """The unit vector from each source to its receiver, as (3, pairs)."""
        return self.table[slice(*SPANS["direction"])]

    @property
    def length(self) -> Floats:
        """That of each ray, on a scale from 0 to 2 where the typical one has 1."""
        return np.asarray(self.table[SPANS["length"][0]] ** 2)

    @cached_property
    def places(self) -> dict[str, tuple[Indices, Floats]]:
        """For sources and receivers: each pair's, and a table of their x, y, z and number."""
        sources, receivers = (
            np.column_stack([xyz, known]) for known, xyz in (self.sources, self.receivers)
        )
        return {"source": (self.source, sources), "receiver": (self.receiver, receivers)}

    @cached_property
    def rays(self) -> RayMatrix:
        """Their rays, on all the nodes that they touch."""
        return self.traced(None, add_nodes=True)

    def traced(self, other: RayMatrix | None, *, add_nodes: bool = False) -> RayMatrix:
        """Their rays, on the nodes of another matrix."""
        assert self._lattices is not None
        return RayMatrix(self._lattices, *self.ends, other, add_nodes)


def _used(index: Indices, places: Places) -> tuple[Indices, Places]:
    present, index = renumbered(index)
    return index, Places(places.known[present], places.xyz[present])


class _Plan:
    """Some terms, as tables for the kernel. Each may be differentiated by the range of one part."""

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

    def between(self, rows: Features, columns: Features) -> Terms:
        sources, receivers = (
            Axis(*rows.places[part], *columns.places[part], *self.kernels[part], part == "source")
            for part in PARTS
        )
        return Terms(sources, receivers, self.table, _SPANS, self.scales, rows.table, columns.table)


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
    def amplitudes(self) -> dict[str, float]:
        """Those of the ray term's lattices that are not zero."""
        return {name: self.values[name] for name in AMPLITUDES if self.values.get(name)}

    @cached_property
    def lattices(self) -> Lattices | None:
        return rays.lattices(self.values, self.amplitudes) if self.amplitudes else None

    @property
    def offers_rays(self) -> bool:
        """Whether the ray term was in the fit. Parameters of version 0.1.0 never have it."""
        return AMPLITUDES[0] in self.values

    def __reduce__(self) -> tuple[Any, ...]:
        return Covariance, (self.values,)

    def features(self, pairs: Pairs) -> Features:
        return Features(pairs, self.values["typical length"], self.lattices)

    def range(self, term: Term, part: str) -> float:
        return self.values[range_name(term, part)] if getattr(term, part).guess else 1.0

    def among(self, picks: Features, precision: type) -> NDArray[Any]:
        """The lower triangle of their covariance, below zeros."""
        block = self.separable(picks, picks, precision, lower=True)
        if self.lattices is not None:
            picks.rays.add_overlaps(picks.rays, True, block)
        return block

    def between(
        self, pairs: Features, picks: Features, precision: type
    ) -> tuple[NDArray[Any], Floats]:
        """The covariance of some pairs with the picks, and their own prior variance."""
        block = self.separable(pairs, picks, precision, lower=False)
        variance = self.separable_variance(pairs)
        if self.lattices is None:
            return block, variance
        matrix = pairs.traced(picks.rays)
        matrix.add_overlaps(picks.rays, False, block)
        return block, variance + matrix.variance

    def separable(
        self, rows: Features, columns: Features, precision: type, *, lower: bool
    ) -> NDArray[Any]:
        """A block without the ray term."""
        block: NDArray[Any] = (np.zeros if lower else np.empty)(
            (len(rows), len(columns)), precision
        )
        self._plain.between(rows, columns).fill(block, lower)
        return block

    def separable_product(
        self,
        rows: Features,
        columns: Features,
        outlets: Indices,
        threads: int,
        *,
        single: bool = False,
    ) -> SeparableProduct:
        """`separable` as a map. Each term adds to the row of the output that is its outlet."""
        return SeparableProduct(self._plain.between(rows, columns), outlets, threads, single)

    def product(
        self, rows: Features, columns: Features, threads: int, *, single: bool = False
    ) -> Product:
        """A block as a map, from one value for each column to one for each row."""
        outlets = np.zeros(len(self.terms), np.intp)
        separable = self.separable_product(rows, columns, outlets, threads, single=single)
        if self.lattices is None:
            return Product(separable)
        paths = rows.rays if rows is columns else rows.traced(columns.rays)
        return Product(separable, paths, columns.rays)

    def slopes(self, pairs: Features) -> tuple[list[str], Terms]:
        """The terms of a square block, then their derivatives by the logarithm of each range."""
        names = [term.name for term in self.terms] + [range_name(*pair) for pair in self._ranged]
        return names, self._sloped.between(pairs, pairs)

    def separable_variance(self, pairs: Features) -> Floats:
        """The prior variance without the ray term, and without the delay of a new station."""
        known = pairs.receivers.known[pairs.receiver] >= 0
        return self._variance(pairs, delays=False) + known * self._variance(pairs, delays=True)

    def unknown_delay(self, pairs: Features) -> Floats:
        """The variance of a new station's delay, which counts as noise."""
        return self._variance(pairs, delays=True) * (pairs.receivers.known[pairs.receiver] < 0)

    @cached_property
    def _ranged(self) -> list[tuple[Term, str]]:
        return [(term, part) for term in self.terms for part in PARTS if getattr(term, part).guess]

    @cached_property
    def _plain(self) -> _Plan:
        return _Plan(self, [(term, "") for term in self.terms])

    @cached_property
    def _sloped(self) -> _Plan:
        return _Plan(self, [(term, "") for term in self.terms] + self._ranged)

    def _variance(self, pairs: Features, *, delays: bool) -> Floats:
        """Of the terms that are a station's own, or of the others."""
        constant, weights = 0.0, np.zeros(len(pairs.table))
        for term in self.terms:
            if (term.receiver == SAME) == delays:
                weights[slice(*SPANS[term.feature])] += self.values[term.name] ** 2
                constant += self.values[term.name] ** 2 * (term.feature == "none")
        return np.asarray(constant + np.einsum("k,ki,ki->i", weights, pairs.table, pairs.table))
