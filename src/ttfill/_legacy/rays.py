"""The ray term of the earlier cokriging: random slownesses on nested lattices, along each ray."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ttfill._data.observations import Pairs
from ttfill._utils.types import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Old weights mean something only with these very numbers. Lengths are in typical distances.
_WIDTHS, _OFFSETS = 0.6 * 0.63 ** np.arange(6), np.array([0.618, 0.414, 0])
_STEP, _STEPS, _SLIGHT, _USUAL_DEPTH, _LAYERS = 0.7, 8, 0.03, 0.2, 40
# A node's number packs its lattice, x, y and depth. `_REACH` is in cells each way.
_LATTICE_UNIT, _UNITS, _REACH = 2**50, np.array([2**31, 2**12, 1]), np.array([2**18, 2**18, 2**11])


def traced(values: Mapping[str, float], pairs: Pairs) -> "csr_array":
    """A row for each pair and a column for each node. A ray with an unknown end touches none."""
    from scipy.sparse import csr_array

    matrix = csr_array(shape := (len(pairs.source), len(_WIDTHS) * _LATTICE_UNIT))
    for level, width in enumerate(_WIDTHS):
        if not (amplitude := values.get(f"rays {level + 1}")):
            continue
        ray, place, length = _samples(values, pairs, level)
        cell, share = place.astype(np.int64), place % 1
        if "even lattices" in values:  # format version 2 let the variance sink between the nodes
            length *= 2 / 3 / np.sqrt(np.prod(1 - 2 * share[:2] * (1 - share[:2]), axis=0))
        x, y, z = np.stack([1 - share, share], axis=1)
        layer = np.clip(cell[2] - _REACH[2] + [[0], [1]], 0, _LAYERS - 1)
        decay = np.exp(-layer * width**0.5 / 1.8)  # small bodies are shallow
        weights = x[:, None, None] * y[:, None] * (z * length * decay)
        nodes = (np.array([*np.ndindex(2, 2, 2)]) @ _UNITS)[:, None] + _UNITS @ cell
        entries = np.tile(ray, 8), nodes.ravel() + level * _LATTICE_UNIT
        part = csr_array((weights.ravel() / values["typical length"], entries), shape)
        fading = np.clip(part.data / (_SLIGHT * width) - 1, 0, 1)
        part.data *= fading * amplitude / width**0.5
        matrix += part
    return matrix


def _samples(
    values: Mapping[str, float], pairs: Pairs, level: int
) -> tuple[Indices, Floats, Floats]:
    """The midpoint rule along parabolas: each sample's ray, its place in cells, and its length."""
    (source, receiver), typical = pairs.ends(), values["typical length"]
    first = np.nan_to_num(source[:, 2] + values["ground"], nan=_USUAL_DEPTH * typical)
    last = np.nan_to_num(values["ground"] - receiver[:, 2])
    start = np.array([source[:, 0] - values["origin x"], source[:, 1] - values["origin y"], first])
    chord, across = np.array([*(receiver - source).T[:2], last - first]), pairs.distances()
    upper, lower = np.maximum(np.array([first, last]) + values["ray ceiling"], 0)
    sag = np.sqrt((upper**2 + lower**2) / 2 + across**2 / 4) - (upper + lower) / 2
    sag, cells = np.minimum(sag, across / 4), _WIDTHS[level] * typical * np.array([[1], [1], [0.5]])
    crossed = np.hypot(across / cells[0], (np.abs(chord[2]) + 2 * sag) / cells[2])
    # Equal steps from both ends. The middle of a long ray is left to the coarser lattices.
    edges = np.outer(_STEP / np.maximum(crossed, 4 * _STEP), np.arange(_STEPS + 1)).clip(max=0.5)
    ray, step = np.nonzero(np.diff(edges) > 0)
    span = edges[ray, step + 1] - edges[ray, step]
    t = edges[ray, step] + span / 2
    ray, span, t = np.tile(ray, 2), np.tile(span, 2), np.append(t, 1 - t)
    place = start[:, ray] + t * chord[:, ray]
    place[2] += 4 * sag[ray] * t * (1 - t)
    place = place / cells + (_OFFSETS * (level + 1) % 1 + _REACH)[:, None]
    length = span * np.hypot(across[ray], chord[2, ray] + 4 * sag[ray] * (1 - 2 * t))
    return ray, place.clip(1, 2 * _REACH[:, None] - 2), length
