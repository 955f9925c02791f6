"""Every method by name."""

from typing import Any, Protocol

from ttfill.grid import Grid
from ttfill.methods.cokrige import COKRIGE
from ttfill.methods.fista import FISTA
from ttfill.methods.lbfgs import LBFGS
from ttfill.methods.low_rank import LOW_RANK
from ttfill.methods.relax import RELAX
from ttfill.methods.smooth import SMOOTH
from ttfill.observations import Fit, Observations


class Method(Protocol):
    @property
    def options(self) -> tuple[str, ...]:
        """The keywords that it takes."""

    def __call__(self, observations: Observations, grid: Grid, **options: Any) -> Fit:
        """Fit a field to the observations."""


METHODS: dict[str, Method] = {
    "cokrige": COKRIGE,
    "relax": RELAX,
    "fista": FISTA,
    "lbfgs": LBFGS,
    "smooth": SMOOTH,
    "low-rank": LOW_RANK,
}
