"""What the exact and the grouped form have in common."""

import abc
from concurrent.futures import Executor
from typing import NamedTuple

from ttfill._data.observations import Pairs
from ttfill._methods.cokrige.field import Kriged
from ttfill._methods.monitor import Monitor
from ttfill._methods.protocol import Checkpoint
from ttfill._methods.screening import ScreenedPicks
from ttfill._utils.types import Indices
from ttfill.kernels.kriging import Form


class SolveOptions(NamedTuple):
    form: str
    tolerance: float
    max_iterations: int
    start: Checkpoint | None = None  # of a prepared solver
    monitor: Monitor | None = None  # of a single solve, as is the executor
    executor: Executor | None = None


class FormSetup(abc.ABC):
    """Sets up a form's `kernel`. `others` are the queries that are no pick's own pair."""

    kernel: Form

    def __init__(
        self, screened: ScreenedPicks, options: SolveOptions, queries: Pairs, others: Indices
    ) -> None:
        self.screened, self.options, self.others = screened, options, others
        self.blocks = screened.process.blocks
        self.single = self.blocks.single_suffices(options.tolerance)
        self.kernel = self.make_kernel(queries)

    @abc.abstractmethod
    def make_kernel(self, queries: Pairs) -> Form:
        """It may put the `others` in another order, which is then that of its outputs."""

    @abc.abstractmethod
    def field(self) -> Kriged:
        """The mean of the process, after the first solve."""

    @staticmethod
    @abc.abstractmethod
    def bytes_kept(picks: int, others: int, per_pair: float) -> float:
        """About how much memory a set-up for many solves takes."""

    def renew(self) -> None:  # noqa: B027
        """Catch up with the outliers' new weights, which a kernel asks for if it must."""

    def checkpoint(self) -> Checkpoint:
        return {}
