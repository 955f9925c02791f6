"""The search for outliers in new residuals, with the covariance held."""

import dataclasses

import numpy as np

from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.outliers import TRUSTED
from ttfill._methods.cokrige.process import Process
from ttfill._methods.cokrige.repeats import Repeats
from ttfill._methods.cokrige.screening import BLOCK, screen
from ttfill._methods.protocol import Checkpoint, SolverPlan
from ttfill._utils.threads import on_threads
from ttfill._utils.types import Floats
from ttfill.kernels.block_inverses import Inverses
from ttfill.kernels.left_out import LeftOut
from ttfill.kernels.merging import Merging
from ttfill.kernels.screen import Screen


class HeldScreen:
    """The outliers' weights of a prepared solver, which the kernel that it builds renews in place.

    Attributes
    ----------
    merging : from the solver's residuals to the values of the process
    """

    def __init__(self, process: Process, repeats: Repeats, plan: SolverPlan) -> None:
        self._process, self._repeats, saved = process, repeats, plan.checkpoint or {}
        self._share = saved.get("share", repeats.share).copy()
        self._extra = saved.get("extra", process.extra_noise).copy()
        self._inflation = np.ones(len(plan.rows))
        numbers = process.shift_numbers(process.picks.queries)
        shifted = [np.flatnonzero(n == i) for n in numbers for i in np.unique(n[n > 0])]
        self.merging = Merging(
            plan.inputs, plan.rows, repeats.first, self._share, self._extra,
            process.shifts.constant, process.picks.value, shifted,
        )  # fmt: skip

    @classmethod
    def fitted(cls, plan: SolverPlan, threads: int | None) -> "HeldScreen":
        """For a method that has no covariance of its own."""
        screened = screen(plan.observations, None, True, threads)
        return cls(screened.process, screened.repeats, plan)

    @property
    def inflation(self) -> Floats:
        """As from `find_outliers`, for the weights that were last renewed."""
        return self._inflation * self._repeats.counts

    @property
    def process(self) -> Process:
        """With the outliers' weights as they are now."""
        return dataclasses.replace(self._process, noise=self._process.plain_noise + self._extra)

    def build(self) -> Screen:
        process = self._process
        blocks = Geometry(process.picks).source_blocks(BLOCK)
        inverses = on_threads(
            None, lambda rows: (rows, process.plain_inverse(rows)[1]), blocks, process.threads
        )
        left_out = LeftOut(Inverses(len(process.picks), inverses, process.team), TRUSTED)
        plain_share = self._repeats.shares(np.ones_like(self._share))
        return Screen(self.merging, left_out, plain_share, process.plain_noise, self._inflation)

    def checkpoint(self) -> Checkpoint:
        return {"share": self._share.copy(), "extra": self._extra.copy()}
