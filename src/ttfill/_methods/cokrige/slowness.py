"""The ray term: a random slowness field in three dimensions, integrated along each ray.

The field is a sum over nested lattices. Each has independent values at its nodes, and is trilinear
between them. The likelihood weighs the lattices, and so finds the spectrum of the Earth below.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ttfill._data.observations import Observations
from ttfill._utils.types import Floats
from ttfill.kernels.ray_paths import Paths

# Lengths are in typical distances between source and station. Cells are twice as wide as high.
_WIDTHS = 0.6 * 0.63 ** np.arange(6)
_HEIGHTS = _WIDTHS / 2
_DECAYS = 0.9 * np.sqrt(_WIDTHS)  # each falls by e over this depth, since small bodies are shallow
_OFFSETS = np.outer(np.arange(len(_WIDTHS)) + 1, [0.618, 0.414]) % 1  # so no nodes are shared
_QUADRATURE = 0.7, 8, 0.03  # the step, the steps and the slight entry of `Paths`
_USUAL_DEPTH = 0.2
_USUAL_CEILING = 2.0
_GUESS = 0.1  # of each amplitude, as a share of the residuals' spread

AMPLITUDES = tuple(f"rays {level + 1}" for level in range(len(_WIDTHS)))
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
    }
    return fixed, dict.fromkeys(AMPLITUDES, _GUESS * spread)


class Slowness:
    """The field for some parameters, as in `Covariance`."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values, self.length = values, values["typical length"]
        cells = np.column_stack([_WIDTHS, _WIDTHS, _HEIGHTS]) * self.length
        self._lattices = np.column_stack([1 / cells, _OFFSETS, np.zeros(len(cells))])
        self._deviations = (
            np.array([[values[name]] for name in AMPLITUDES]) * _PROFILES / self.length
        )

    def paths(self, sources: Floats, receivers: Floats) -> Paths:
        """The rays between rows of x, y, z."""
        return Paths(self._ends(sources, receivers), self._lattices, self._deviations, *_QUADRATURE)

    def each_lattice(self, sources: Floats, receivers: Floats) -> Iterator[Paths]:
        """`paths` through one lattice at a time, at an amplitude of 1."""
        ends = self._ends(sources, receivers)
        for lattice, profile in zip(self._lattices, _PROFILES, strict=True):
            yield Paths(ends, lattice[None], profile[None] / self.length, *_QUADRATURE)

    def _ends(self, sources: Floats, receivers: Floats) -> Floats:
        """Each ray's two ends from the lattices' origin, and its sag.

        Where speed is proportional to the depth below a ceiling, rays are arcs of circles. The
        kernel takes a parabola that sags as much.
        """
        values = self.values
        ends = np.empty((len(sources), 7))
        ends[:, :3], ends[:, 3:6] = sources, receivers
        ends[:, [0, 3]] -= values["origin x"]
        ends[:, [1, 4]] -= values["origin y"]
        ends[:, 2] = np.nan_to_num(ends[:, 2] + values["ground"], nan=_USUAL_DEPTH * self.length)
        ends[:, 5] = np.nan_to_num(values["ground"] - ends[:, 5])
        half = np.hypot(ends[:, 3] - ends[:, 0], ends[:, 4] - ends[:, 1]) / 2
        upper, lower = (np.maximum(ends[:, i] + values["ray ceiling"], 0) for i in (2, 5))
        arc = np.sqrt((upper**2 + lower**2) / 2 + half**2) - (upper + lower) / 2
        ends[:, 6] = np.minimum(arc, half / 2)
        return ends
