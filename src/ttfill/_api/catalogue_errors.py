"""From a catalogue's P and S picks to its clocks and hypocentres, once for all the phases."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder, by_name
from ttfill._data.phases import WAVES, lead_of
from ttfill._data.picks import Picks, sequence_of, with_found_residuals
from ttfill._data.residuals import (
    Model,
    NoReference,
    against_model,
    curve_through,
    for_phase,
    one_phase,
)
from ttfill._data.topography import ground_above
from ttfill._methods.clocks.search import find_stretches
from ttfill._methods.clocks.stretches import Clocks
from ttfill._methods.clocks.timeline import Timeline
from ttfill._methods.hypocentres import Hypocentres
from ttfill._methods.location import joint
from ttfill._methods.location.arrivals import FEWEST_PICKS, Arrivals, side_by_side
from ttfill._methods.registry import find_method
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Indices
from ttfill.errors import InputError
from ttfill.reference import Reference

_MOST_RATIO = 4.0  # of one wave's times to the other's; beyond it, they are no P and S


class CatalogueErrors(Protocol):
    """What a fit takes off the picks before it learns the Earth. None stands for not looked for."""

    @property
    def clocks(self) -> Clocks | None: ...

    @property
    def hypocentres(self) -> Hypocentres | None: ...


class Known(NamedTuple):
    clocks: Clocks | None = None
    hypocentres: Hypocentres | None = None


class Sought:
    """Finds the errors when they are first asked for, after the picks have been checked."""

    def __init__(
        self,
        picks: Picks,
        model: Model,
        method: str,
        options: Mapping[str, Any],
        relocate: bool | None,
    ) -> None:
        self._picks, self._model, self._options = picks, model, options
        self._relocate = relocates(method, options, relocate)
        self._mend = find_method(method).mends_clocks(options)

    @cached_property
    def clocks(self) -> Clocks | None:
        return _clocks(self._picks, self._first) if self._mend else None

    @cached_property
    def hypocentres(self) -> Hypocentres | None:
        """None if no source may move."""
        if not self._relocate or not (arrivals := self._first.arrivals).free.any():
            return None
        picks, options = arrivals.picks, self._options
        if self.clocks:
            entries = by_name(self._picks)[picks.source], self._first.station[picks.station]
            picks = picks.replace(value=picks.value - self.clocks.at(*entries))
        anchors = (self._picks.sources.fixed[by_name(self._picks)] == 1) & np.isfinite(
            picks.sources[:, 2]
        )
        arrivals = dataclasses.replace(
            arrivals, picks=picks[(arrivals.free | anchors)[picks.source]]
        )
        robust = options.get("robust") is None or checks.flag("robust", options["robust"])
        return joint.relocate(arrivals, robust, options.get("executor"), options.get("threads"))

    @cached_property
    def _first(self) -> "FirstArrivals":
        return first_arrivals(self._picks, self._model)


def relocates(method: str, options: Mapping[str, Any], relocate: bool | None) -> bool:
    """Whether a fit is to relocate the sources, if its picks allow that."""
    fitter = find_method(method)
    if relocate is None:
        return fitter.relocates(options)
    if checks.flag("relocate", relocate) and not fitter.relocates({}):
        raise InputError(f"{fitter.name} cannot relocate the sources: use cokrige")
    return relocate


def find_clocks(picks: Picks, model: Model) -> Clocks:
    return _clocks(picks, first_arrivals(picks, model))


class FirstArrivals(NamedTuple):
    arrivals: Arrivals
    station: Indices  # for each of their stations, its entry in the picks' table


def first_arrivals(picks: Picks, model: Model) -> FirstArrivals:
    """P and S, or else the first phase. Without times and places, they are residuals."""
    picks = against_model(picks, model)
    names: list[Any] = [name for name in WAVES if name in picks.phases]
    names = names or [next(iter(picks.phases), None)]
    names.sort(key=lambda name: lead_of(picks.phase, name) is not None)
    each = [one_phase(picks, name)[0] for name in names]
    timed = picks.residual is None and not np.isnan(picks.sources.x[picks.source_index]).any()
    orders, references, ratios = list[CanonicalOrder](), list[Reference](), list[float]()
    for name, own in zip(names, each, strict=True):
        # With the times in place of the residuals, the observations hold the times.
        values = np.asarray(own.travel_time if picks.residual is None else own.residual)
        lead = orders[0] if orders else None
        order = CanonicalOrder(with_found_residuals(own, values), None, lead)
        ours, theirs = (o.observations.background for o in (order, lead or order))
        timed = timed and theirs is not None
        ratio = 1.0 if lead is None else 3 ** (0.5 if name == "S" else -0.5)
        ratio = ours.slowness / theirs.slowness if ours and theirs else ratio
        if 1 / _MOST_RATIO < ratio < _MOST_RATIO:
            like = references[0] if references else None
            references.append(
                (for_phase(model, own) or curve_through(own, like)) if timed else NoReference()
            )
            orders.append(order)
            ratios.append(ratio)
    pooled, wave = side_by_side([order.observations for order in orders])
    free = np.bincount(pooled.source, minlength=len(picks.sources)) >= FEWEST_PICKS
    free &= np.isfinite(pooled.sources[:, 2]) & (picks.sources.fixed[by_name(picks)] != 1)
    free &= timed and names[0] in (*WAVES, None)
    arrivals = Arrivals.of(
        pooled, wave, references, ratios, ground_above(picks)[by_name(picks)], free
    )
    return FirstArrivals(arrivals, np.concatenate([order.station_entries for order in orders]))


@blas_threads(1)
def _clocks(picks: Picks, first: FirstArrivals) -> Clocks:
    when = sequence_of(picks)
    timeline = Timeline(*first, when[by_name(picks)], len(picks.stations))
    return Clocks(find_stretches(timeline), when)
