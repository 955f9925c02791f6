"""The linear problem of one pass, and its solution by conjugate gradients."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttfill._methods.monitor import Monitor, relative
from ttfill._utils.forks import cached_property
from ttfill._utils.threads import team_size
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.equations import Equations
from ttfill.kernels.gradients import Gradients
from ttfill.kernels.rows import Rows

_POWER = 0.6  # of the diagonal, as the preconditioner; Jacobi's 1 is too bold where terms overlap


@dataclass(frozen=True, eq=False)
class Problem:
    """residual = scale·Gw + Jδ + noise, where each of the three is normal and has a mean of zero.

    Attributes
    ----------
    source, scale, slopes, variance : each row's event, factor, J and noise
    deviations, amplitudes : the priors of each event's δ, and of each column's weight
    tails : those of the Student's law that the variances stand for
    information : that of the rows on each column, if it is roughly known
    """

    rows: Rows
    source: Indices
    scale: Floats
    slopes: Floats
    variance: Floats
    deviations: Floats
    amplitudes: Floats
    tails: float
    threads: int | None
    information: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    @cached_property
    def root(self) -> Floats:
        return np.asarray(1 / np.sqrt(self.variance))

    @cached_property
    def precision(self) -> Floats:
        return np.asarray(1 / self.amplitudes**2)

    @cached_property
    def equations(self) -> Equations:
        events, team = len(self.deviations), team_size(self.threads, self.rows.entries // 20)
        equations = Equations(self.rows, self.source, events, self.scale, self.slopes, team)
        equations.set_weights(self.root, self.deviations)
        return equations

    @cached_property
    def diagonal(self) -> Floats:
        return self.equations.information() if self.information is None else self.information

    @cached_property
    def preconditioner(self) -> Floats:
        return np.asarray((1 + self.diagonal / self.precision) ** -_POWER / self.precision)

    @cached_property
    def factor(self) -> Floats:
        """F, which turns what each event takes into its δ."""
        return np.asarray(self.deviations[:, :, None] * self.equations.inverse.swapaxes(1, 2))

    @property
    def efficiency(self) -> float:
        """The information in a pick over its mean weight. A fit's curvature is that much less."""
        return (1 + 1 / self.tails) / (1 + 3 / self.tails)

    @cached_property
    def event_leverage(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.equations.Q, self.equations.Q))

    @cached_property
    def scarcity(self) -> Floats:
        """How much more an event errs than its information says, since it has few picks to tell its
        good ones from its bad. This is Huber's factor for regression on a small sample.
        """
        moments = np.cumprod([1 - 1 / (self.tails + 1 + 2 * j) for j in range(4)])
        unevenness = (moments @ [0, 1, -4, 4]) / (moments @ [-1, 2, 0, 0]) ** 2 - 1
        unknowns, picks = (
            np.bincount(self.source, own, len(self.deviations))
            for own in (self.event_leverage, None)
        )
        return np.asarray(1 + unevenness * unknowns / np.maximum(picks, 1))

    @property
    def doubt(self) -> Floats:
        """The covariance of each δ, if the Earth were known."""
        wider = self.scarcity[:, None, None] / self.efficiency
        return np.asarray(self.factor @ self.factor.swapaxes(1, 2) * wider)

    def delays(self, shifts: Floats) -> Floats:
        """Jδ."""
        return np.asarray(np.einsum("ij,ij->i", self.slopes, shifts[self.source]))

    def left(self, residuals: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """What the weights and the best δ for them leave of the residuals; and that δ."""
        left, taken = self.equations.left(residuals * self.root, weights)
        return left / self.root, np.einsum("eij,ej->ei", self.factor, taken)

    def solve(self, residuals: Floats, weights: Floats, monitor: Monitor) -> tuple[Floats, Floats]:
        """Improve the `weights` until the monitor is content. Returns `left`."""
        data, gradients = residuals * self.root, Gradients(self.equations, False)
        whole = self._right_hand_side(gradients, data)
        size = gradients.start(weights, data, self.precision, self.preconditioner)
        while not monitor.done(change=relative(size, whole)):
            size = gradients.step()
        return self.left(residuals, weights)

    def sensitivity(self, residuals: Floats) -> float:
        """The size of the right-hand side, of which a tolerance is a share, over the data's."""
        data = residuals * self.root
        size = max(data @ self.equations.left(data, None)[0], 0) ** 0.5
        return relative(self._right_hand_side(Gradients(self.equations, False), data), size) or 1.0

    def _right_hand_side(self, gradients: Gradients, data: Floats) -> float:
        zeros = np.zeros(len(self.precision))
        return gradients.start(zeros, data, self.precision, self.preconditioner)
