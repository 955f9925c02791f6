"""The bookkeeping that every iterative solver shares."""

import math
from collections.abc import Callable
from typing import Any, SupportsFloat, TypeAlias

import numpy as np

from ttfill._methods.protocol import Report
from ttfill._utils import progress
from ttfill._utils.types import Floats
from ttfill.errors import InputError

Callback: TypeAlias = Callable[[dict[str, float]], object]


class Monitor:
    """Keeps the history, calls back, and decides when to stop.

    `callback` gets each iteration's figures with its number as ``iteration``, and may raise
    StopIteration to end the solve.
    """

    def __init__(
        self, task: str, tolerance: float, max_iterations: int, callback: Callback | None = None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be callable, not {callback!r}")
        self.task, self.callback = task, callback
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.rows: list[dict[str, float]] = []
        self.converged = self.stopped = False
        self.message, self._reported = "", 0

    def done(self, *, change: float, final: bool = True, **figures: SupportsFloat) -> bool:
        """Record an iteration. It can count as converged only if it is of the `final` problem."""
        self.rows.append(
            {name: float(value) for name, value in figures.items()} | {"change": change}
        )
        count = len(self.rows)
        if not math.isfinite(sum(self.rows[-1].values())):
            raise overflow()
        if final and change <= self.tolerance:
            self.converged, self.message = True, f"converged in {count:,} iterations"
        elif count >= self.max_iterations:
            self.message = f"stopped at the limit of {count:,} iterations, " + (
                f"with a relative change of {change:.1e} (tolerance {self.tolerance:.1e})"
                if change > self.tolerance
                else "with its schedule unfinished or its steps too short to tell"
            )
        if self.callback is not None:
            try:
                self.callback(self.rows[-1] | {"iteration": count})
            except StopIteration:
                self.stopped = True
                self.message = self.message or f"stopped by the callback at iteration {count:,}"
        progress.report(self.task, 100 if self.message else self._percent(change), 100)
        return bool(self.message)

    def _percent(self, change: float) -> int:
        """How far the solve has come: by digits of its tolerance, or else towards its limit."""
        share, first = len(self.rows) / self.max_iterations, self.rows[0]["change"]
        if 0 < self.tolerance < change < first:
            share = max(share, math.log(first / change) / math.log(first / self.tolerance))
        self._reported = max(self._reported, min(int(100 * share), 99))
        return self._reported

    def stationary(self, slope: SupportsFloat) -> bool:
        """Whether a small step was small because the slope is, and not for a tiny step size.

        `slope` is the step over its size, in units where the nuclear norm's slope is about 1.
        """
        return float(slope) <= max(0.1, 1e4 * self.tolerance)

    def report(
        self,
        misfit: float,
        parameters: dict[str, Any],
        factors: tuple[Floats, Floats] | tuple[None, None] = (None, None),
    ) -> Report:
        history = {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}
        return Report(float(misfit), self.converged, self.message, history, parameters, *factors)


def relative(change: SupportsFloat, size: SupportsFloat) -> float:
    """change / size, with 0/0 as 0."""
    return float(change) / float(size) if float(size) else float(bool(change))


def overflow() -> InputError:
    return InputError("the solve overflowed: the values or the parameters are too extreme")


def unreachable(sigma: float, floor: float) -> InputError:
    """The error names `floor` rounded up, so that the number in it can be used."""
    unit = 10.0 ** (math.floor(math.log10(floor)) - 4)
    return InputError(
        f"sigma = {sigma:g} cannot be reached, because picks that repeat or crowd into one cell "
        f"disagree: the smallest sigma that can is {math.ceil(floor / unit + 0.1) * unit:.5g}"
    )
