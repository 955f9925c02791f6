"""The search for outliers in new residuals, with the covariance held."""

import dataclasses

import numpy as np

from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.outliers import TRUSTED, median_polish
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
    blocks : the inverses from which each pick is predicted
    """

    def __init__(self, process: Process, repeats: Repeats, robust: bool, plan: SolverPlan) -> None:
        self._process, self._repeats, saved = process, repeats, plan.checkpoint or {}
        self._inflation = saved.get("inflation", repeats.inflation).copy()
        self._extra = saved.get("extra", process.extra_noise).copy()
        covariance, surplus = process.covariance, np.zeros(len(plan.rows))
        if repeats.stated is not None:
            best = (covariance.values["stated noise"] * repeats.stated[repeats.pair]) ** 2
            surplus = best * (1 / repeats.weight - 1)
        constant = None if covariance.frees_sources else process.shifts.constant
        self.merging = Merging(
            plan.inputs, plan.rows, repeats.first, repeats.weight, surplus, self._inflation,
            self._extra, median_polish(process.picks, constant, robust),
        )  # fmt: skip
        inverses = on_threads(
            None,
            lambda rows: (rows, process.plain_inverse(rows)[1]),
            Geometry(process.picks).source_blocks(BLOCK),
            process.threads,
        )
        self.blocks = Inverses(len(process.picks), inverses, process.team)

    @classmethod
    def fitted(cls, plan: SolverPlan, threads: int | None) -> "HeldScreen":
        """For a method that has no covariance of its own."""
        screened = screen(plan.observations, None, True, threads, moving=True)
        return cls(screened.process, screened.repeats, True, plan)

    @property
    def inflation(self) -> Floats:
        """As from `find_outliers`, for the weights that were last renewed."""
        return self._inflation * self._repeats.counts

    @property
    def process(self) -> Process:
        """With the outliers' weights as they are now."""
        return dataclasses.replace(self._process, noise=self._process.plain_noise + self._extra)

    def build(self) -> Screen:
        return Screen(self.merging, LeftOut(self.blocks, TRUSTED), self._process.plain_noise)

    def checkpoint(self) -> Checkpoint:
        return {"inflation": self._inflation.copy(), "extra": self._extra.copy()}
