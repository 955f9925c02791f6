"""Cokriging as a dense Gaussian process, written from the table of terms and sharing no other code.

A pair's *features* are a dict from basis functions to values, and a covariance is their product.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.interpolate import BSpline

from ttfill._methods.cokrige.terms import TERMS

QUADRATIC = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)


def nodes(at, order):
    """Each node of a B-spline that reaches `at`, with its weight."""
    if order == 1:
        return [(round(at), 1.0)]
    near = np.arange(math.floor(at) - 1, math.floor(at) + 3)
    weights = 1 - np.abs(at - near) if order == 2 else np.nan_to_num(QUADRATIC(at - near))
    return [(int(node), weight) for node, weight in zip(near, weights, strict=True) if weight > 0]


def on_circle(ceiling, start, end, shares):
    """Points at these shares of each ray's length, as (ray, point, 3); and the lengths."""
    away = end[:, :2] - start[:, :2]
    distance, (near, far) = np.hypot(*away.T), (start[:, 2] + ceiling, end[:, 2] + ceiling)
    centre = (distance**2 + far**2 - near**2) / (2 * distance)
    radius = np.hypot(centre, near)
    first, last = np.arctan2(-centre, near), np.arctan2(distance - centre, far)
    angle = first[:, None] + np.outer(last - first, shares)
    along = (centre[:, None] + radius[:, None] * np.sin(angle)) / distance[:, None]
    plan = start[:, None, :2] + along[..., None] * away[:, None]
    return np.dstack([plan, radius[:, None] * np.cos(angle) - ceiling]), radius * (last - first)


def crossings(ceiling, start, end, cell, shift, edges=None):
    """The integral along a ray of each node of slowness, by the midpoints between some `edges`.

    Without those, it takes the fit's own steps, and lets the faint nodes fade as the fit does.
    """
    (length,), sums = on_circle(ceiling, start[None], end[None], [0])[1], defaultdict(float)
    cuts = np.minimum(0.6 * cell * np.arange(7) / length, 0.5)
    for own in [cuts, 1 - cuts] if edges is None else [edges]:
        points = on_circle(ceiling, start[None], end[None], (own[1:] + own[:-1]) / 2)[0][0]
        for (x, y, depth), share in zip(points, np.abs(np.diff(own)), strict=True):
            size = share * length / cell**0.5 * ceiling / (ceiling + depth)
            axes = nodes(x / cell + shift, 3), nodes(y / cell + 2 * shift, 3)
            for (i, a), (j, b), (k, c) in itertools.product(
                *axes, nodes(2 * max(depth, 0) / cell, 2)
            ):
                sums[i, j, k] += size * a * b * c
    faint = 0.025 * min(length, cell) / cell**0.5 * (edges is None)
    return {node: min(size, 2 * (size - faint)) for node, size in sums.items() if size > faint}


def pairs_of(picks):
    """Names, and positions with depths. A station's name is empty for a bare receiver."""
    sources = np.column_stack([picks.source_x, picks.source_y, picks.source_depth])
    receivers = np.column_stack([picks.x, picks.y, -picks.elevation])
    return list(zip(picks.source.tolist(), picks.station.tolist(), sources, receivers, strict=True))


def features(p, source, station, start, end):
    """Those of one wave at held hypocentres, times their amplitudes; and the ray's length."""
    origin, unit = [p["centre x"], p["centre y"], p["top"]], p["typical length"]
    start, end = (start - origin) / unit, (end - origin) / unit
    length = np.linalg.norm(end - start)
    places = dict(
        zip(
            ["SOURCE_X", "SOURCE_Y", "SOURCE_DEPTH", "X", "Y", "DEPTH"], [*start, *end], strict=True
        )
    )
    places["DISTANCE"] = np.hypot(*(end - start)[:2])
    owners = {"SOURCE": source, "STATION": station, "WAVE": "P"}
    weights = {"ONE": 1, "LENGTH": (grown := (2 * length / (length + 1)) ** 0.5), "HELD": grown}
    found = {("origin time", source): p["origin time"]}
    for axis, along in enumerate((start - end) / length):
        found["mislocation", source, axis] = p["mislocation"] * along
    for number, term in enumerate(own for own in TERMS if own.groups[0] in p):
        weight, shift, axes = weights.get(term.weight.name, 0), 0.37 * number, []
        if term.ray and weight:
            for node, size in crossings(p["ceiling"] / unit, start, end, term.ray, shift).items():
                band = np.searchsorted([1, 2, 4], node[2], "right")
                found[term.name, node] = size * p[f"{term.name}, band {band}"]
        elif weight:
            for place, (coordinate, order, cell) in enumerate(term.axes):
                if (name := coordinate.name) in owners:
                    axes.append([(owners[name], 1.0)] if owners[name] else [])
                else:
                    axes.append(nodes(places[name] / cell + shift * (1 + place % 2), order))
            for parts in itertools.product(*axes):
                node, sizes = zip(*parts, strict=True)
                found[term.name, node] = weight * math.prod(sizes) * p[term.name]
    return found, length


def covariance(p, pairs):
    """That of the field among the pairs; and their lengths."""
    each, lengths = zip(*(features(p, *pair) for pair in pairs), strict=True)
    column = {key: number for number, key in enumerate({key: 0 for own in each for key in own})}
    matrix = np.zeros((len(each), len(column)))
    for row, own in zip(matrix, each, strict=True):
        row[[*map(column.get, own)]] = [*own.values()]
    return matrix @ matrix.T, np.array(lengths)


def noise(p, lengths, uncertainty):
    """The variance of picks whose noise is normal."""
    length = np.log(lengths + 0.2)
    trend = p["noise by length"] * length + p["noise by squared length"] * length**2
    stated = (uncertainty / p["usual uncertainty"]) ** p["noise by uncertainty"]
    return (p["noise"] * np.exp(trend) * stated) ** 2


def dense_model(picks, p, asked, variance=None):
    """The mean and the standard deviation at the `asked` pairs, given the picks."""
    whole, lengths = covariance(p, [*pairs_of(picks), *asked])
    seen, rest = slice(len(picks)), slice(len(picks), None)
    variance = noise(p, lengths[seen], picks.uncertainty) if variance is None else variance
    gain = np.linalg.solve(whole[seen, seen] + np.diag(variance), whole[seen, rest]).T
    left = whole[rest, rest] - gain @ whole[seen, rest]
    return p["mean"] + gain @ (picks.residual - p["mean"]), np.sqrt(left.diagonal())
