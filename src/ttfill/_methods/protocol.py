"""What a method is, and what it gives back."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations, Pairs, Places
from ttfill._methods.spread import OUTLIER, Spread
from ttfill._utils.types import Flags, Floats, Indices, State
from ttfill.errors import InputError
from ttfill.kernels.compiled import Compiled
from ttfill.kernels.kriging import Kriging

if TYPE_CHECKING:
    from ttfill._methods.hypocentres import Relocation

Checkpoint: TypeAlias = dict[str, Floats]


class Field(Protocol):
    """A fitted residual as a function of source and receiver."""

    def mean(self, queries: Pairs) -> Floats:
        """The field at each pair."""

    def maps(self, sources: Places, nodes: Places) -> Floats:
        """The field of each source at all the nodes of the grid: (source, node)."""
        return self.mean(Pairs.every(sources, nodes)).reshape(len(sources.known), -1)


class ErrorBars(Protocol):
    """How well a field is known."""

    def variance(self, queries: Pairs) -> Floats:
        """The variance of the field at each pair."""

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        """What a new pick adds to the field's error, given its stated uncertainty or NaN."""


@dataclass(frozen=True, eq=False)
class Report:
    """How a solve ended. `Result` describes the fields."""

    misfit: float
    converged: bool
    message: str
    history: dict[str, Floats]
    parameters: dict[str, Any]
    L: Floats | None = None
    R: Floats | None = None


class Misses(NamedTuple):
    """Each observation less its prediction from the others, and the standard deviation of that."""

    size: Floats
    deviation: Floats
    # The scale of its noise, and its station's factor in that. Files of format version 2 lack both.
    noise: Floats | None = None
    station_factor: Floats | None = None

    @property
    def outliers(self) -> Flags:
        return abs(self.size) > OUTLIER * self.deviation


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's answer. A method adds what its `prepare` needs in a subclass.

    Attributes
    ----------
    error_bars : ErrorBars, if the method gives any
    outliers : a flag for each observation, if the method looked for outliers
    fitted : the field at each observation, if the solve gave that, to within its tolerance
    misses : each observation against the others, if the method predicted it from them
    """

    field: Field
    report: Report
    error_bars: ErrorBars | None = None
    outliers: Flags | None = None
    fitted: Floats | None = None
    misses: Misses | None = None


class SolverSetup(abc.ABC):
    """Sets up the kernels that solve a fitted problem again, each time from its last solve."""

    @abc.abstractmethod
    def build(self, use: Flags) -> Compiled:
        """The map from the residuals to the values at the queries, or to the raveled maps.

        It is given NaN for the residuals that are not in `use`.
        """

    def screen(self) -> Kriging:
        """What scores the residuals, and renews the weights. It is asked for once, if at all."""
        raise InputError("this method cannot score the picks in a prepared solver")

    def rebuild(self, use: Flags, reweighed: bool) -> Compiled:
        """The map for other picks in `use`, or for the weights that the screen has renewed."""
        return self.build(use)

    def caveat(self) -> str:
        """What the caller should know of the last solve, if anything."""
        return ""

    def out_of_reach(self, residuals: Floats) -> InputError:
        """The error for residuals whose status was UNREACHABLE."""
        raise NotImplementedError

    def checkpoint(self) -> Checkpoint:
        """Copies of the arrays from which another solver can carry on."""
        return {}


class SolverPlan(NamedTuple):
    """What a prepared solver is given, what it is asked for, and when it stops."""

    inputs: int  # values in each call
    rows: Indices  # which of them each observation takes
    observation: Indices  # which observation each of them stands for, or -1
    observations: Observations  # as the fit was given them
    sources: Places  # in the order of the maps
    nodes: Places
    queries: Pairs | None  # in place of the maps
    tolerance: float
    max_iterations: int
    checkpoint: Checkpoint | None


FitT = TypeVar("FitT", bound=Fit)


class Restoring(NamedTuple):
    """What a method is given beside its own state."""

    members: dict[str, Any]  # of `Fit`, but for the field and the error bars
    grid: Grid
    threads: int | None
    restored: dict[str, Any]  # where the phases of one file can leave what they have in common
    relocation: "Relocation | None" = None


class Method(abc.ABC, Generic[FitT]):
    """A way to fit a field. All that the rest of the package knows of it is declared here."""

    name: str
    options: tuple[str, ...] = ()  # the keywords of `fit`
    forms: tuple[str, ...] = ()  # the values of its option `form`
    # Such a method uses only picks inside the grid, and knows a source only from its own picks.
    grid_bound: bool = True
    prepared_tolerance: float | None = None  # the default; None if it cannot be prepared

    @abc.abstractmethod
    def fit(self, observations: Observations, grid: Grid, **options: Any) -> FitT:
        """Fit a field to the observations."""

    def gives_error_bars(self, options: Mapping[str, Any]) -> bool:
        """Whether a fit with these options will have error bars."""
        return False

    def relocates(self, options: Mapping[str, Any]) -> bool:
        """Whether, with these options, it is given relocated sources unless the caller says no."""
        return False

    def mends_clocks(self, options: Mapping[str, Any]) -> bool:
        """Whether, with these options, the clocks' errors are taken off its observations."""
        return False

    def state(self, fit: FitT, common: dict[Any, Any]) -> State:
        """What `restore` needs beside the members of `Fit` that are plain arrays.

        In `common`, the phases of one file can note what they have saved.
        """
        raise InputError(f"a fit of {self.name} cannot be saved")

    def restore(self, state: State, shared: Restoring) -> FitT:
        """The fit that gave this `state`."""
        raise NotImplementedError

    def unchanged(self, fit: FitT, options: Mapping[str, Any]) -> FitT | None:
        """The fit for `prepare` to carry on from, unless these options call for a new one."""
        return None

    def prepare(self, fit: FitT, plan: SolverPlan) -> SolverSetup:
        """A solver that keeps all of `fit` that does not depend on the values."""
        raise NotImplementedError
