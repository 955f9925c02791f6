"""Numba kernels for first arrivals in flat layers. Importing this module loads Numba.

Layer i lies between the depths ``edges[i]`` and ``edges[i + 1]``; the outer edges are infinite.
A ray of horizontal slowness p that crosses a thickness hᵢ of each layer takes

    t = p·distance + Σ hᵢ √(1/vᵢ² − p²)
"""

import math

import numpy as np

from ttfill._utils.types import Floats
from ttfill.reference.compilation import compiled

# A thinner slice of a layer (in km) is rounding error, and a ray in it would be too flat to aim.
_SLIVER = 1e-12


@compiled
def first_arrivals(
    edges: Floats, speeds: Floats, distance: Floats, upper: Floats, lower: Floats
) -> Floats:
    """The earliest time between the depths `upper` ≤ `lower`, whichever end is the source."""
    times = np.empty(distance.size)
    crossed = np.empty(speeds.size)
    for ray in range(distance.size):
        x, top, bottom = distance[ray], upper[ray], lower[ray]
        for layer in range(speeds.size):
            crossed[layer] = _thickness(edges, layer, top, bottom)
        time = _direct_wave(speeds, crossed, x)
        for layer in range(speeds.size):
            if crossed[layer] == 0 and x / speeds[layer] < time:
                time = min(time, _head_wave(edges, speeds, layer, x, top, bottom))
        times[ray] = time
    return times


@compiled
def _thickness(edges: Floats, layer: int, one: float, other: float) -> float:
    """How much of `layer` lies between two depths."""
    overlap = min(edges[layer + 1], max(one, other)) - max(edges[layer], min(one, other))
    return float(overlap) if overlap > _SLIVER else 0.0


@compiled
def _direct_wave(speeds: Floats, crossed: Floats, distance: float) -> float:
    """The time of the ray that never turns; infinite if its two ends are level."""
    fastest = 0.0
    for layer in range(speeds.size):
        if crossed[layer] > 0:
            fastest = max(fastest, speeds[layer])
    if fastest == 0:
        return math.inf

    # The ray's reach is a rising, concave function of the tangent of its angle from the vertical
    # in the fastest layer. So Newton's method climbs to the root from zero and cannot overshoot.
    tangent = time = 0.0
    for _ in range(100):
        reach = slope = delay = 0.0
        for layer in range(speeds.size):
            if crossed[layer] > 0:
                ratio = speeds[layer] / fastest
                root = math.sqrt(1 + (1 - ratio**2) * tangent**2)
                reach += crossed[layer] * ratio * tangent / root
                slope += crossed[layer] * ratio / root**3
                delay += crossed[layer] * root / speeds[layer]
        time = (distance * tangent / fastest + delay) / math.hypot(1, tangent)
        if distance - reach <= 1e-12 * distance:
            break
        tangent += (distance - reach) / slope
    return time


@compiled
def _head_wave(
    edges: Floats, speeds: Floats, refractor: int, distance: float, top: float, bottom: float
) -> float:
    """The time of the wave along the near side of `refractor`; infinite if there is none.

    The refractor may lie above both ends, as the lid of a low-velocity layer does, or hold both.
    """
    level = min(max(top, edges[refractor]), edges[refractor + 1])
    slowness = 1 / speeds[refractor]
    critical_distance = delay = 0.0
    for layer in range(speeds.size):
        legs = _thickness(edges, layer, top, level) + _thickness(edges, layer, bottom, level)
        if legs > 0:
            if speeds[layer] >= speeds[refractor]:
                return math.inf
            vertical_slowness = math.sqrt((1 / speeds[layer]) ** 2 - slowness**2)
            critical_distance += legs * slowness / vertical_slowness
            delay += legs * vertical_slowness
    return float(distance * slowness + delay) if distance >= critical_distance else math.inf
