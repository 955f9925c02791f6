"""Reference times from a robust smooth curve through the picks themselves."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.reference.protocol import Reference, checked_paths

_RANGE_SPLINES, _DEPTH_SPLINES = 14, 6
_MOST_PICKS = 20_000
_CUBIC_PIECES = np.array([[-1, 3, -3, 1], [3, -6, 0, 4], [-3, 3, 3, 1], [1, 0, 0, 0]]) / 6
_BLOCK = 8000  # paths whose splines stay in the cache
_RUN = 800  # picks
_REWEIGHTINGS = 20
# The width of Cauchy weights, in median absolute residuals, that is 95% efficient without outliers.
_CAUCHY_WIDTH = 2.385 * 1.4826


def fit_curve(
    distance: ArrayLike,
    depth: ArrayLike,
    elevation: ArrayLike,
    time: ArrayLike,
    uncertainty: ArrayLike | None = None,
) -> Reference:
    """Fit travel time as a smooth function of distance, depth and elevation, resisting outliers.

    With r the straight-line distance from source to station, in units of its median,

        time = (1 + r) · S(r / (1 + r), depth) + c · elevation

    where S is a penalised cubic spline. Where S is straight in its first argument, time is
    straight in r. So the curve leaves the picks along its tangent, as a head wave would, and
    since that argument is bounded, a badly misplaced station has no leverage.

    Parameters
    ----------
    distance, depth, elevation : array_like
        As for `Reference.travel_time`, in any one unit. The median of the known depths or
        elevations stands in for an unknown one.
    time : array_like
        The picks' travel times, in any unit. Beyond 20,000, an even sample of them is used.
    uncertainty : array_like, optional
        Of each time, up to a common factor.

    Returns
    -------
    Reference

    Examples
    --------
    >>> curve = ttfill.reference.fit_curve([6, 30, 60], depth=0, elevation=0, time=[1, 5, 10])
    >>> curve.travel_time([42], depth=0, elevation=0).round(1)
    array([7.])
    """
    stated = 1.0 if uncertainty is None else uncertainty
    columns = checked_paths(distance, depth, elevation, time=time, uncertainty=stated)
    times, uncertainties = columns[3:]
    if times.size == 0:
        raise InputError("a travel-time curve needs at least one pick")
    checks.require("time", times, np.isfinite(times), "finite")
    checks.require("uncertainty", uncertainties, uncertainties > 0, "positive")
    *paths, times, uncertainties = _even_sample(columns)

    basis = _Basis.around(*paths)
    design, stretch = basis.design(*paths)
    # The Earth scatters even perfect picks about any curve, so no pick counts for more than two.
    trust = 2 / (1 + (uncertainties / np.median(uncertainties)) ** 2)
    start = np.median(times) * _constant_speed()
    change = _robust_fit(design, times / stretch - design @ start, trust, _penalty(times.size))
    return Curve(basis, start + change)


@dataclass(frozen=True)
class _Basis:
    """The splines of `fit_curve`, placed and scaled to suit a set of picks."""

    length: float
    usual_depth: float
    usual_elevation: float
    shallowest: float
    depth_span: float

    @classmethod
    def around(cls, distance: Floats, depth: Floats, elevation: Floats) -> "_Basis":
        shallowest, usual_depth, deepest = _quantiles(depth, 0.005, 0.5, 0.995)
        (usual_elevation,) = _quantiles(elevation, 0.5)
        rise = np.nan_to_num(depth, nan=usual_depth) + np.nan_to_num(elevation, nan=usual_elevation)
        ranges = np.hypot(distance, rise)
        length = float(np.median(ranges) or ranges.max() or 1.0)
        # Depths that barely differ say nothing of the Earth, and must not fill all the splines.
        depth_span = max(deepest - shallowest, 0.1 * length)
        return cls(length, usual_depth, usual_elevation, shallowest, depth_span)

    def design(self, distance: Floats, depth: Floats, elevation: Floats) -> tuple[Floats, Floats]:
        """The matrix that turns coefficients into time / (1 + r), and 1 + r."""
        in_range, in_depth, height, stretch = self._factors(distance, depth, elevation)
        products = (in_range[:, :, None] * in_depth[:, None, :]).reshape(distance.size, -1)
        return np.column_stack([products, height / stretch]), stretch

    def times(self, coefficients: Floats, *paths: Floats) -> Floats:
        """What `design` gives, without its matrix."""
        in_range, in_depth, height, stretch = self._factors(*paths)
        by_depth = in_range @ coefficients[:-1].reshape(_RANGE_SPLINES, _DEPTH_SPLINES)
        return np.asarray(
            stretch * np.einsum("ij,ij->i", by_depth, in_depth) + coefficients[-1] * height
        )

    def _factors(self, distance: Floats, depth: Floats, elevation: Floats) -> tuple[Floats, ...]:
        depth = np.nan_to_num(depth, nan=self.usual_depth)
        elevation = np.nan_to_num(elevation, nan=self.usual_elevation)
        stretch = 1 + np.hypot(distance, depth + elevation) / self.length
        in_range = _splines(1 - 1 / stretch, _RANGE_SPLINES)
        in_depth = _splines((depth - self.shallowest) / self.depth_span, _DEPTH_SPLINES)
        return in_range, in_depth, (elevation - self.usual_elevation) / self.length, stretch


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """What `fit_curve` returns: a `Reference` in the units of its picks."""

    basis: _Basis
    coefficients: Floats

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        """See `Reference.travel_time`. An unknown depth or elevation is the picks' median."""
        paths = checked_paths(distance, depth, elevation)
        columns, times = [column.ravel() for column in paths], np.empty(paths[0].size)
        for start in range(0, times.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            times[block] = self.basis.times(self.coefficients, *(c[block] for c in columns))
        return times.reshape(paths[0].shape)

    def scaled_to(
        self, distance: Floats, depth: Floats, elevation: Floats, time: Floats
    ) -> "Curve":
        """This curve times the one factor, such as Vp/Vs, with the least absolute misfit."""
        own = self.travel_time(distance, depth, elevation)
        ratios = time[own > 0] / own[own > 0]
        order = np.argsort(ratios)
        weight = np.cumsum(own[own > 0][order])
        factor = ratios[order][np.searchsorted(weight, weight[-1] / 2)] if len(order) else 1.0
        return Curve(self.basis, factor * self.coefficients)

    def __repr__(self) -> str:
        basis = self.basis
        usual = self.travel_time(basis.length, basis.usual_depth, basis.usual_elevation)
        return f"<Curve: fitted, with a time of {usual:.3g} at a distance of {basis.length:.3g}>"

    @classmethod
    def from_description(cls, described: dict[str, Any]) -> "Curve":
        scales = {field.name: described[field.name] for field in fields(_Basis)}
        return cls(_Basis(**scales), np.array(described["coefficients"]))

    def describe(self) -> dict[str, Any]:
        """The scales of the splines, and their coefficients."""
        return {"kind": "curve", **asdict(self.basis), "coefficients": self.coefficients.tolist()}


def _even_sample(columns: tuple[Floats, ...]) -> Floats:
    """Every so many rows by distance, in an order that owes nothing to the one given."""
    table = np.array([column.ravel() for column in columns])
    order = np.lexsort(table[::-1])
    return table[:, order[:: -(-order.size // _MOST_PICKS)]]


def _quantiles(values: Floats, *levels: float) -> list[float]:
    known = values[~np.isnan(values)]
    return [float(np.quantile(known, level)) if known.size else 0.0 for level in levels]


def _splines(position: Floats, count: int) -> Floats:
    """`count` evenly spaced cubic B-splines on [0, 1], held constant outside it."""
    place = position.clip(0, 1) * (count - 3)
    first = np.minimum(place.astype(np.intp), count - 4)
    splines = np.zeros(len(position) * count)
    for offset, piece in enumerate(_CUBIC_PIECES):
        splines[np.arange(offset, len(splines), count) + first] = np.polyval(piece, place - first)
    return splines.reshape(-1, count)


def _constant_speed() -> Floats:
    """The coefficients of time = r: each spline's is the position of its peak."""
    peaks = np.arange(-1, _RANGE_SPLINES - 1) / (_RANGE_SPLINES - 3)
    return np.append(np.repeat(peaks, _DEPTH_SPLINES), 0.0)


def _penalty(picks: int) -> Floats:
    """The cost of leaving the line of constant speed, as a quadratic form in the coefficients.

    It grows with the picks. More picks mostly repeat the same stations, whose delays are no
    reason to bend the curve. The weights are from cross-validation on two local catalogues.
    """

    def roughness(in_range: int, in_depth: int) -> Floats:
        differences = np.kron(
            np.diff(np.eye(_RANGE_SPLINES), in_range, axis=0),
            np.diff(np.eye(_DEPTH_SPLINES), in_depth, axis=0),
        )
        return np.asarray(differences.T @ differences)

    bending = 1e-3 * roughness(2, 0) + 1e-4 * (roughness(0, 2) + roughness(0, 1))
    return np.asarray((picks + 100) * block_diag(bending + 1e-6 * roughness(0, 0), 1e-6))


def _robust_fit(design: Floats, values: Floats, trust: Floats, penalty: Floats) -> Floats:
    """Penalised least squares with Cauchy weights, reweighted from zero coefficients on."""
    coefficients: Floats = np.zeros(design.shape[1])
    # Rows are sorted by distance, so a run of them uses few of the splines.
    runs = []
    for rows in np.array_split(np.arange(len(values)), len(values) // _RUN + 1):
        used = np.flatnonzero(design[rows].any(axis=0))
        runs.append((rows, used, design[np.ix_(rows, used)]))
    for _ in range(_REWEIGHTINGS):
        predicted = np.concatenate([block @ coefficients[used] for _, used, block in runs])
        misses = np.abs(values - predicted) * np.sqrt(trust)
        width = _CAUCHY_WIDTH * np.median(misses)
        if width == 0:
            break
        weights = trust * (width / np.hypot(width, misses)) ** 2
        system, pull = penalty.copy(), np.zeros(len(penalty))
        for rows, used, block in runs:
            weighted = block.T * weights[rows]
            system[np.ix_(used, used)] += weighted @ block
            pull[used] += weighted @ values[rows]
        coefficients = np.asarray(np.linalg.solve(system, pull), float)
    return coefficients
