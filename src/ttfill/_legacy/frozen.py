"""The cokriging of format versions 2 to 4, as a method that evaluates its fits but makes none."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ttfill._data.grid import Grid
from ttfill._data.observations import Observations, Pairs, Places
from ttfill._legacy.covariance import PATHS, STATIONS
from ttfill._legacy.process import Process
from ttfill._methods.hypocentres import Relocation
from ttfill._methods.protocol import Field, Fit, Method, Restoring
from ttfill._methods.spread import Spread
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import renumbered
from ttfill._utils.types import Floats, State


@dataclass(frozen=True, eq=False, kw_only=True)
class FrozenFit(Fit):
    saved: State


class Frozen(Method[FrozenFit]):
    name = "cokrige"
    grid_bound = False

    def __reduce__(self) -> str:
        return "FROZEN"  # so that it is still known by its identity after pickling

    def fit(self, observations: Observations, grid: Grid, **options: Any) -> NoReturn:
        raise NotImplementedError

    def state(self, fit: FrozenFit, common: dict[Any, Any]) -> State:
        return fit.saved

    def restore(self, state: State, shared: Restoring) -> FrozenFit:
        own = Process(state["own"])
        whole = _Borrower(own, state["borrowed"]) if state["borrowed"] else own
        field = Moved(shared.relocation, whole) if shared.relocation else whole
        return FrozenFit(field=field, error_bars=field, saved=state, **shared.members)


FROZEN = Frozen()


class Moved(Field):
    """A field that was fitted at the relocated hypocentres, as it counts from the listed ones."""

    def __init__(self, relocation: Relocation, earth: "Process | _Borrower") -> None:
        self.relocation, self.earth = relocation, earth

    def mean(self, queries: Pairs) -> Floats:
        return self.earth.mean(self.relocation.placed(queries)) + self.relocation.delays(queries)

    def variance(self, queries: Pairs) -> Floats:
        return self.earth.variance(self.relocation.placed(queries)) + self.relocation.doubt(queries)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        return self.earth.noise(self.relocation.placed(queries), uncertainty)


class _Borrower(Field):
    """A phase whose field is its own, plus a multiple of each layer of another phase's."""

    def __init__(self, own: Process, borrowed: State) -> None:
        self._own, self._lead = own, Process(borrowed["lead"])
        self._loadings = checks.column("the loadings", borrowed["loadings"], 3)
        self._stations = np.append(borrowed["stations"], -1)
        checks.column("the lead's stations", borrowed["stations"], len(own.picks.stations))
        checks.indices(
            "the lead's stations", self._stations + 1, len(self._lead.picks.stations) + 1
        )

    def mean(self, queries: Pairs) -> Floats:
        asked = self._for_lead(queries)
        lent = self._lead.shifts(asked) + self._loadings @ self._lead.layers(asked)
        return np.asarray(self._own.mean(queries) + lent)

    def variance(self, queries: Pairs) -> Floats:
        """The own field was fitted with the lead's usual error in it, so only an excess counts."""
        excess = np.maximum(self._lead.variance(self._for_lead(queries)) - self._usual, 0)
        return np.asarray(self._own.variance(queries) + self._loadings[PATHS] ** 2 * excess)

    def noise(self, queries: Pairs, uncertainty: Floats) -> Spread:
        delay = self._loadings[STATIONS] ** 2 * self._lead.unknown_delay(self._for_lead(queries))
        own = self._own.noise(queries, uncertainty)
        return own._replace(field=own.field + delay)

    def _for_lead(self, queries: Pairs) -> Pairs:
        known, xyz = queries.receivers
        return queries._replace(receivers=Places(self._stations[known], xyz))

    @cached_property
    def _usual(self) -> float:
        """The lead's variance at about 150 picks, of whole sources."""
        picks = self._own.picks
        few = picks[renumbered(picks.source)[1] % (len(picks) // 150 + 1) == 0]
        return float(np.mean(self._lead.variance(self._for_lead(few.pairs))))
