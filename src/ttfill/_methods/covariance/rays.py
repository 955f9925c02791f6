"""The ray term: a random slowness field in three dimensions, integrated along each ray.

The field is a sum over nested lattices. Each has independent values at its nodes, and is trilinear
between them. The likelihood weighs the lattices, and so finds the spectrum of the Earth below.
"""

from collections.abc import Mapping

import numpy as np

from ttfill._data.observations import Observations
from ttfill.kernels.ray_paths import Lattices

# Lengths are in typical distances between source and station. The widths run from the scale of the
# network to that of its stations' spacing. Cells are flat, since the crust is layered.
_WIDTHS = 0.6 * 0.63 ** np.arange(6)
_HEIGHTS = _WIDTHS / 2
_DECAYS = 0.9 * np.sqrt(_WIDTHS)  # each falls by e over this depth, since small bodies are shallow
_OFFSETS = np.outer(np.arange(len(_WIDTHS)) + 1, [0.618, 0.414]) % 1  # so that no nodes coincide
# The step, the steps and the slight entry of `Lattices`. They move the mean by about a fifth of an
# error bar from that of exact integrals.
_QUADRATURE = 0.7, 8, 0.03
_USUAL_DEPTH, _USUAL_CEILING = 0.2, 2.0  # as in local networks; for picks that do not tell
_GUESS = 0.1  # of each amplitude, as a share of the residuals' spread

AMPLITUDES = tuple(f"rays {level + 1}" for level in range(len(_WIDTHS)))
EVEN = "even lattices"  # a parameter that the fits of version 0.2.0 lack
SIGNED = ("origin x", "origin y", "ground")

_PROFILES = np.exp(-np.outer(_HEIGHTS / _DECAYS, np.arange(40)))
# Divided by √width, a ray of the typical length gathers about one amplitude from each lattice.
_PROFILES /= np.sqrt(_WIDTHS[:, None])


def first_guess(
    picks: Observations, length: float, spread: float
) -> tuple[dict[str, float], dict[str, float]]:
    """Where the lattices lie and how rays bend; and the amplitudes, which are free."""
    x, y, elevation = picks.stations[np.unique(picks.station)].T
    ground = float(np.nanmedian(elevation)) if np.isfinite(elevation).any() else 0.0
    ceiling = picks.background.ceiling if picks.background else _USUAL_CEILING * length
    fixed = {
        "origin x": float(x.min()),
        "origin y": float(y.min()),
        "ground": ground,
        "ray ceiling": ceiling,
        EVEN: 1.0,
    }
    return fixed, dict.fromkeys(AMPLITUDES, _GUESS * spread)


def lattices(values: Mapping[str, float], amplitudes: Mapping[str, float]) -> Lattices:
    """Those of the lattices that have `amplitudes`, for the parameters of a `Covariance`."""
    length, levels = values["typical length"], [AMPLITUDES.index(name) for name in amplitudes]
    cells = np.column_stack([_WIDTHS, _WIDTHS, _HEIGHTS]) * length
    return Lattices(
        np.column_stack([1 / cells, _OFFSETS, np.zeros(len(cells))])[levels],
        np.array(list(amplitudes.values()))[:, None] * _PROFILES[levels] / length,
        (values["origin x"], values["origin y"], values["ground"]),
        _USUAL_DEPTH * length,
        values["ray ceiling"],
        *_QUADRATURE,
        EVEN in values,
    )
