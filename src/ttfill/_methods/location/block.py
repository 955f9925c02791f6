"""One step of Gauss–Newton for a block of neighbouring events.

The residuals are r = G·δ + V·u + e. Here δ are the steps of the events, u is the shared Earth, and
e is the rest of the field with the noise. δ is eliminated, which leaves normal equations for u.
"""

from typing import NamedTuple

import numpy as np

from ttfill._methods.covariance import dense
from ttfill._methods.covariance.dense import Block
from ttfill._methods.location.arrivals import Arrivals
from ttfill._methods.location.earth import SharedEarth
from ttfill._methods.location.prior import Prior
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.screen import extra_variances


class Misses(NamedTuple):
    size: Floats  # of each pick from the others, with its event free
    field: Floats  # the variance of that prediction


class EventBlock:
    """Some `rows` of the arrivals, which are all the picks of its `events`.

    It must be placed and linearised before anything else. Each pick has a `noise` variance, and
    some `extra` if it misses by far. `earth` stands for u.
    """

    def __init__(
        self, arrivals: Arrivals, rows: Indices, prior: Prior, noise: Floats, extra: Floats
    ) -> None:
        self.rows, self.prior, self._noise, self._extra = rows, prior, noise, extra
        self.arrivals, self.events = arrivals.part(rows)

    def place(self, earth: SharedEarth, places: Floats) -> None:
        """Read the field with the events at these places."""
        self._shared, self._rest = earth.split(self.arrivals.picks.replace(sources=places).pairs)
        self._whiten()

    def linearise(self, moves: Floats, mean: Floats) -> None:
        """About these moves of its events. `mean` is that of the residuals at each station."""
        picks = self.arrivals.picks
        residuals, slopes = self.arrivals.linearised(moves)
        self._residuals = residuals - mean[picks.station]
        design = np.zeros((len(picks), len(moves), 4))
        design[np.arange(len(picks)), picks.source] = slopes
        self._design = design.reshape(len(picks), -1)
        self._precisions = self.prior.precisions(moves).ravel()
        self._pull = self._precisions * moves.ravel()
        self._eliminate()

    def step(self, earth: Floats) -> Floats:
        return self._solve(earth)[0].reshape(-1, 4)

    def misses(self, earth: Floats) -> Misses:
        taken = self._slopes.T @ self._whitener
        held = np.einsum("ij,ij->j", self._whitener, self._whitener)
        free = held - np.einsum("ij,ij->j", taken, self._inverse @ taken)
        total = 1 / np.maximum(free, 1e-9 * held)
        field = np.maximum(total - self._noise - self._extra, 0)
        return Misses(self._solve(earth)[1] * total, field)

    def reweigh(self, earth: Floats, noise: Floats, tails: float) -> None:
        """Take the weights of Student's law, with these squared scales."""
        self._extra, self._noise = extra_variances(*self.misses(earth), noise, tails), noise
        self._whiten()
        self._eliminate()

    def gradient(self, earth: Floats) -> Floats:
        """Its part of the slope of the log likelihood by u."""
        # The weights nearly cancel, so the sum needs double precision.
        return np.asarray(np.einsum("i,ij->j", self._solve(earth)[1], self._shared, dtype=float))

    def curvature(self) -> Block:
        """Its part of the normal matrix for u, as a sum of squares that no rounding spoils."""
        kind, coupling = self._shared.dtype, self._coupling()
        left = self._whitener.astype(kind) @ self._shared - self._slopes.astype(kind) @ coupling
        root = np.vstack([left, np.sqrt(self._precisions)[:, None] * coupling], dtype=kind)
        return np.asarray(root.T @ root)

    def variances(self, earth_root: Floats | None = None) -> Floats:
        """Those of the moves: given u, or given a root of its covariance."""
        variances = self._inverse.diagonal()
        if earth_root is not None:
            variances = variances + np.sum((self._coupling() @ earth_root) ** 2, axis=1)
        return np.asarray(variances.reshape(-1, 4))

    def doubt(self) -> Floats:
        """The covariance of each move, if the Earth and the other events were known."""
        each = np.arange(len(self.events))
        own = self._system.reshape(len(each), 4, len(each), 4)[each, :, each]
        return np.asarray(np.linalg.inv(own), float)

    def _whiten(self) -> None:
        self._whitener = dense.whitener(self._rest.astype(float), self._noise + self._extra)

    def _eliminate(self) -> None:
        self._slopes = self._whitener @ self._design
        self._system = self._slopes.T @ self._slopes + np.diag(self._precisions)
        self._inverse = np.linalg.inv(self._system)

    def _solve(self, earth: Floats) -> tuple[Floats, Floats]:
        """δ, and the inverse covariance of e times what δ leaves."""
        left = self._whitener @ (self._residuals - self._shared @ earth.astype(self._shared.dtype))
        step = self._inverse @ (left @ self._slopes - self._pull)
        return step, (left - self._slopes @ step) @ self._whitener

    def _coupling(self) -> Block:
        """How δ falls as u grows."""
        gain = self._inverse @ (self._slopes.T @ self._whitener)
        return np.asarray(gain.astype(self._shared.dtype) @ self._shared)
