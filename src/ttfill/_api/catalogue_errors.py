"""The one fit of a catalogue's P and S picks, which also gives its clocks and hypocentres."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder, by_name
from ttfill._data.phases import WAVES, lead_of
from ttfill._data.picks import Picks, sequence_of, with_found_residuals
from ttfill._data.residuals import (
    Model,
    against_model,
    are_placed,
    curve_through,
    for_phase,
    one_phase,
)
from ttfill._data.topography import ground_above
from ttfill._legacy.covariance import current_options
from ttfill._methods.clocks.stretches import Clocks
from ttfill._methods.cokrige import COKRIGE
from ttfill._methods.cokrige.clocks import Timing
from ttfill._methods.cokrige.events import Sources
from ttfill._methods.cokrige.interface import Solution
from ttfill._methods.hypocentres import Hypocentres
from ttfill._methods.location.arrivals import FEWEST_PICKS
from ttfill._methods.registry import find_method
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn
from ttfill.reference import Reference

_MOST_RATIO = 4.0  # of one wave's times to the other's; beyond it, they are no P and S


class Wave(NamedTuple):
    """A phase's part in the fit of the catalogue."""

    solution: Solution
    number: int
    order: CanonicalOrder


class CatalogueErrors(Protocol):
    """What is taken off a phase's picks. None stands for not looked for."""

    @property
    def clocks(self) -> Clocks | None: ...

    @property
    def hypocentres(self) -> Hypocentres | None: ...

    def wave(self, phase: Any) -> Wave | None:
        """If the phase has been fitted along with those."""


class Known(NamedTuple):
    clocks: Clocks | None = None
    hypocentres: Hypocentres | None = None

    def wave(self, phase: Any) -> None:
        return None


class Sought:
    """Fits the catalogue when it is first asked, after the picks have been checked.

    A `covariance` among the options is that of `phase`.
    """

    def __init__(
        self,
        picks: Picks,
        model: Model,
        method: str,
        options: Mapping[str, Any],
        relocate: bool | None,
        phase: Any = None,
    ) -> None:
        self._picks, self._model, self._phase = picks, model, phase
        self._options = current_options(options)
        self._cokriging = find_method(method) is COKRIGE
        self._relocate = relocates(method, options, relocate)
        self._mend = find_method(method).mends_clocks(options)

    @property
    def clocks(self) -> Clocks | None:
        return self._solution.clocks if self._mend else None

    @property
    def hypocentres(self) -> Hypocentres | None:
        """None if no source may move."""
        return self._solution.hypocentres if self._relocate else None

    def wave(self, phase: Any) -> Wave | None:
        if not self._cokriging or (number := self._first.number_of(phase)) is None:
            return None
        return Wave(self._solution, number, self._first.orders[number])

    @cached_property
    def _first(self) -> "FirstArrivals":
        return FirstArrivals(self._picks, self._model)

    @cached_property
    def _solution(self) -> Solution:
        picks, first, options = self._picks, self._first, dict(self._options)
        described = 0 if self._phase is None else first.number_of(self._phase)
        if described is None:  # the fit is for another phase, which these options describe
            options = {name: options[name] for name in options.keys() - {"covariance", "callback"}}
        entries = by_name(picks), first.orders[0].station_entries
        timing = Timing(sequence_of(picks), *entries, len(picks.stations)) if self._mend else None
        waves, sources = [order.observations for order in first.orders], first.sources()
        return Solution(
            waves, first.ratios, sources, timing, self._relocate, described or 0, **options
        )


def relocates(method: str, options: Mapping[str, Any], relocate: bool | None) -> bool:
    """Whether a fit is to relocate the sources, if its picks allow that."""
    fitter = find_method(method)
    if relocate is None:
        return fitter.relocates(options)
    if checks.flag("relocate", relocate) and not fitter.relocates({}):
        raise InputError(f"{fitter.name} cannot relocate the sources: use cokrige")
    return relocate


def find_clocks(picks: Picks, model: Model) -> Clocks:
    clocks = Sought(picks, model, COKRIGE.name, {}, None).clocks
    assert clocks is not None
    return clocks


class FirstArrivals:
    """P and S, or else the first phase. Their observations hold times, or given residuals."""

    def __init__(self, picks: Picks, model: Model) -> None:
        self._picks, self._model = (picks := against_model(picks, model)), model
        names: list[Any] = [name for name in WAVES if name in picks.phases]
        names = names or [next(iter(picks.phases), None)]
        names.sort(key=lambda name: lead_of(picks.phase, name) is not None)
        each = [one_phase(picks, name)[0] for name in names]
        self._timed = picks.residual is None and all(are_placed(own, model) for own in each)
        stations = np.unique(np.concatenate([own.station_index for own in each]))
        self._each: dict[Any, Picks] = {}
        self.orders, self.ratios = list[CanonicalOrder](), list[float]()
        for name, own in zip(names, each, strict=True):
            values = np.asarray(own.travel_time if picks.residual is None else own.residual)
            lead = self.orders[0].observations.background if self.orders else None
            order = CanonicalOrder(with_found_residuals(own, values), stations=stations, like=lead)
            ratio = usual = 3 ** (0.5 if name == "S" else -0.5) if self.orders else 1.0
            if lead and (ours := order.observations.background):
                ratio = ours.slowness / lead.slowness
            if (ratio < 1) != (usual < 1):
                warn("the S picks are faster than the P picks: are the two labels swapped?")
            if 1 / _MOST_RATIO < ratio < _MOST_RATIO:
                self._each[name] = own
                self.orders.append(order)
                self.ratios.append(ratio)

    def number_of(self, phase: Any) -> int | None:
        return next((n for n, name in enumerate(self._each) if str(name) == str(phase)), None)

    def sources(self) -> Sources:
        picks, entries, lead = self._picks, by_name(self._picks), self.orders[0].observations
        counts = np.zeros(len(entries))
        for waves in (order.observations for order in self.orders):
            first = np.diff(waves.pair_numbers, prepend=-1) > 0
            counts += np.bincount(waves.source[first], minlength=len(entries))
        fixed = picks.sources.fixed[entries] == 1
        free = (counts >= FEWEST_PICKS) & np.isfinite(lead.sources[:, 2]) & ~fixed
        free &= (
            self._timed and lead.background is not None and next(iter(self._each)) in (*WAVES, None)
        )
        given = (for_phase(self._model, own) for own in self._each.values())
        references = [own for own in given if own is not None] or self._curves
        return Sources(
            references if self._timed else None, ground_above(picks)[entries], free, fixed
        )

    def _curves(self, moves: Floats | None) -> list[Reference]:
        moves = None if moves is None else moves[self.orders[0].source_of]
        first, *others = self._each.values()
        lead = curve_through(first, None, moves)
        return [lead, *(curve_through(own, lead, moves) for own in others)]
