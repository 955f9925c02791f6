"""Reference times from a stack of flat layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data import phases
from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError
from ttfill.reference.protocol import Reference, checked_paths


class LayeredModel:
    """Flat layers of constant speed, which may fall as well as rise with depth.

    Parameters
    ----------
    tops : array_like
        The depth of each layer's top in km below sea level, increasing. The first layer also
        reaches up to any station or source above it, and the last has no bottom.
    vp, vs : array_like
        Each layer's P and S speed in km/s.
    vp_vs : float
        The ratio that gives the S speeds where `vs` is left out.

    Examples
    --------
    >>> ttfill.LayeredModel(tops=[0, 26], vp=[6.0, 8.0], vp_vs=2)
    LayeredModel([0.0, 26.0], [6.0, 8.0], [3.0, 4.0])
    """

    def __init__(
        self, tops: ArrayLike, vp: ArrayLike, vs: ArrayLike | None = None, *, vp_vs: float = 1.73
    ) -> None:
        self.tops = np.atleast_1d(checks.floats("tops", tops))
        if self.tops.ndim != 1 or self.tops.size == 0:
            raise InputError("tops must list one depth for each layer")
        checks.require("tops", self.tops, np.isfinite(self.tops), "finite")
        checks.require("tops", self.tops, np.diff(self.tops, prepend=-np.inf) > 0, "increasing")
        if checks.number("vp_vs", vp_vs) <= 1:
            raise InputError(f"vp_vs must be above 1, not {vp_vs}")
        self.vp = self._speeds("vp", vp)
        self.vs = self._speeds("vs", self.vp / float(vp_vs) if vs is None else vs)
        checks.require("vs", self.vs, self.vs < self.vp, "below vp")

    def for_phase(self, phase: str | None) -> Reference:
        """The first P arrival for P, Pg, Pb, Pn or no phase at all; likewise for S.

        Parameters
        ----------
        phase : str or None

        Returns
        -------
        Reference

        Examples
        --------
        >>> ttfill.LayeredModel([0], [5.0]).for_phase("P").travel_time([4], depth=3, elevation=0)
        array([1.])
        """
        wave = phases.wave(phase or "P")
        if wave is None:
            raise InputError(
                f"a layered model gives first P and S arrivals, not phase {phase!r}; "
                "leave the model out to fit a curve to these picks"
            )
        return FirstArrival(wave, self.tops, self.vp if wave == "P" else self.vs)

    def _speeds(self, name: str, value: ArrayLike) -> Floats:
        speeds = np.atleast_1d(checks.floats(name, value))
        if speeds.shape != self.tops.shape:
            raise InputError(
                f"{name} must have the shape of tops, {self.tops.shape}, not {speeds.shape}"
            )
        checks.require(name, speeds, np.isfinite(speeds) & (speeds > 0), "finite and positive")
        return speeds

    def __repr__(self) -> str:
        return f"LayeredModel({self.tops.tolist()}, {self.vp.tolist()}, {self.vs.tolist()})"


@dataclass(frozen=True, eq=False, repr=False)
class FirstArrival:
    """The earliest of the direct wave and the head waves: a `Reference` in km and seconds."""

    wave: str
    tops: Floats
    speeds: Floats

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        """See `Reference.travel_time`. An unknown depth or elevation is taken as sea level."""
        from ttfill.reference.first_arrivals import first_arrivals

        distance, depth, elevation = checked_paths(distance, depth, elevation)
        ends = np.nan_to_num([depth.ravel(), -elevation.ravel()])
        edges = np.concatenate([[-np.inf], self.tops[1:], [np.inf]])
        times = first_arrivals(edges, self.speeds, distance.flatten(), ends.min(0), ends.max(0))
        return times.reshape(distance.shape)

    def __repr__(self) -> str:
        speeds = f"{self.speeds.min():g} to {self.speeds.max():g} km/s"
        return f"<FirstArrival: {self.wave} in {len(self.tops)} layers, {speeds}>"

    def describe(self) -> dict[str, Any]:
        """The wave type, and each layer's top and speed."""
        return {
            "kind": "layered",
            "wave": self.wave,
            "tops": self.tops.tolist(),
            "speeds": self.speeds.tolist(),
        }
