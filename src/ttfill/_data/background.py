"""A speed that grows evenly with depth, fitted to the times. It bends rays and guesses depths."""

from typing import NamedTuple

import numpy as np

from ttfill._data.observations import Background, Observations
from ttfill._utils.grouping import every_nth_key, renumbered
from ttfill._utils.statistics import typical_distance
from ttfill._utils.types import Flags, Floats, Indices

_MOST_PICKS = 3000
_FEWEST_PICKS = 20
# The trial values, in median distances. A ceiling is the surface speed divided by its gradient.
_CEILINGS = np.geomspace(0.25, 32, 22)  # the highest gives straight rays
_DEPTHS = np.linspace(0, 1, 41) ** 2 * 2


def fit_background(
    observations: Observations, times: Floats, known: Background | None
) -> Background | None:
    """The background that fits the times, or None if there are too few times with positions.

    If one is `known` from another phase, only its slowness is fitted again.
    """
    distance = observations.pairs.distances()
    usable = (distance > 0) & (times > 0)
    if usable.sum() < (_FEWEST_PICKS if known is None else 1):
        return None
    picks, distance, times = observations[usable], distance[usable], times[usable]
    ceiling, depths = (
        _bend(picks, distance, times) if known is None else (known.ceiling, known.depths)
    )
    slowness = np.median(times / np.hypot(distance, np.nan_to_num(depths[picks.source])))
    return Background(ceiling, float(slowness), depths)


def _bend(picks: Observations, distance: Floats, times: Floats) -> tuple[float, Floats]:
    """The ceiling, and the depth of each source."""
    length, elevation = typical_distance(distance), np.nan_to_num(picks.stations[picks.station, 2])
    ground, given = float(np.median(elevation)), picks.sources[:, 2]
    fit = _GradientFit(distance / length, (ground - elevation) / length, times, picks.source)
    deep = np.isfinite(given[picks.source])
    if deep.sum() >= _FEWEST_PICKS:
        ceiling, scale = fit.take(deep).sample().gradient((given + ground) / length)
    else:
        ceiling, scale = fit.sample().gradient_without_depths()
    depths = given.copy()
    if not deep.all():
        sources, best, _ = fit.take(~deep).best_depths(ceiling, scale)
        depths[sources] = best * length - ground
    return ceiling * length, depths


class _GradientFit(NamedTuple):
    """Travel times, and the fit to them of a speed that grows evenly with depth.

    Lengths are in units of the median distance, and depths count from the median elevation.
    """

    distance: Floats
    receiver_depth: Floats
    times: Floats
    source: Indices

    def take(self, rows: Flags) -> "_GradientFit":
        distance, receiver_depth, times, source = self
        return _GradientFit(distance[rows], receiver_depth[rows], times[rows], source[rows])

    def sample(self) -> "_GradientFit":
        """An even sample of the sources, each with all its picks."""
        return self.take(every_nth_key(self.source, len(self.source) // _MOST_PICKS + 1))

    def shape(self, ceiling: float, depth: Floats) -> Floats:
        """The times for a speed of 1 at the ground."""
        upper, lower = (np.maximum(ceiling + z, ceiling / 10) for z in (self.receiver_depth, depth))
        square = self.distance**2 + (upper - lower) ** 2
        return np.asarray(ceiling * np.arccosh(1 + square / (2 * upper * lower)))

    def gradient(self, depths: Floats) -> tuple[float, float]:
        """The ceiling that fits best, and the surface slowness that scales its `shape`."""
        shapes = np.array([self.shape(ceiling, depths[self.source]) for ceiling in _CEILINGS])
        scales = np.median(self.times / shapes, axis=1, keepdims=True)
        best = np.argmin(np.abs(self.times - scales * shapes).sum(axis=1))
        return float(_CEILINGS[best]), float(scales[best, 0])

    def gradient_without_depths(self) -> tuple[float, float]:
        from scipy.optimize import minimize

        unit = float(np.median(self.times / self.shape(2.0, np.full(1, 0.2))))

        def parameters(logs: Floats) -> tuple[float, float]:
            ceiling = np.clip(2 * np.exp(5 * logs[0]), _CEILINGS[0], _CEILINGS[-1])
            return float(ceiling), unit * float(np.exp(logs[1]))

        def misfit(logs: Floats) -> float:
            return self.best_depths(*parameters(logs))[2] / unit

        options = {"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]], "maxfev": 60}
        return parameters(minimize(misfit, [0, 0], method="Nelder-Mead", options=options).x)

    def best_depths(self, ceiling: float, scale: float) -> tuple[Indices, Floats, float]:
        """The sources, the depth that suits each best, and the misfit that is left."""
        sources, index = renumbered(self.source)
        misfits = np.array(
            [
                np.bincount(index, np.abs(self.times - scale * self.shape(ceiling, depth)))
                for depth in _DEPTHS
            ]
        )
        return sources, _DEPTHS[misfits.argmin(axis=0)], float(misfits.min(axis=0).sum())
