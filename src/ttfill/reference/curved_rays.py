"""Numba kernels for delays along rays in a speed gradient. Importing this module loads Numba."""

import math

import numpy as np

from ttfill._utils.types import Floats
from ttfill.reference.compilation import compiled

SEA_LEVEL_SPEED = 5.2
GRADIENT = 0.045
_STEP = 1.0


@compiled
def delays(anomaly: Floats, corner: Floats, starts: Floats, ends: Floats) -> Floats:
    """∫ anomaly / speed along each ray, where speed = SEA_LEVEL_SPEED + GRADIENT · depth.

    Such rays are arcs of circles, centred at the height where the speed would fall to zero.

    Parameters
    ----------
    anomaly : (nx, ny, nz) array
        Slowness relative to the background's, every km from `corner` on.
    starts, ends : (rays, 3) arrays
        x, y and depth in km.
    """
    ceiling = SEA_LEVEL_SPEED / GRADIENT
    result = np.zeros(len(starts))
    for ray in range(len(starts)):
        x, y, first = starts[ray, 0], starts[ray, 1], starts[ray, 2] + ceiling
        east, north, last = ends[ray, 0] - x, ends[ray, 1] - y, ends[ray, 2] + ceiling
        span = max(math.hypot(east, north), 1e-4)  # A vertical ray is a very large circle.
        centre = (span**2 + last**2 - first**2) / (2 * span)
        radius = math.hypot(centre, first)
        angle = math.atan2(first, -centre)
        sweep = math.atan2(last, span - centre) - angle
        steps = 8 + int(radius * abs(sweep) / _STEP)
        for step in range(steps):
            here = angle + sweep * (step + 0.5) / steps
            along, below = (centre + radius * math.cos(here)) / span, radius * math.sin(here)
            value = _trilinear(
                anomaly,
                x + along * east - corner[0],
                y + along * north - corner[1],
                below - ceiling - corner[2],
            )
            result[ray] += value / (GRADIENT * below) * radius * abs(sweep) / steps
    return result


@compiled
def _trilinear(values: Floats, x: float, y: float, z: float) -> float:
    """`values` at a fractional index; outside them, at the nearest face."""
    i, east = _cell(x, values.shape[0])
    j, north = _cell(y, values.shape[1])
    k, down = _cell(z, values.shape[2])
    total = 0.0
    for di, x_weight in enumerate((1 - east, east)):
        for dj, y_weight in enumerate((1 - north, north)):
            column = (1 - down) * values[i + di, j + dj, k] + down * values[i + di, j + dj, k + 1]
            total += x_weight * y_weight * column
    return total


@compiled
def _cell(position: float, nodes: int) -> tuple[int, float]:
    position = min(max(position, 0.0), nodes - 1.0)
    cell = min(int(position), nodes - 2)
    return cell, position - cell
