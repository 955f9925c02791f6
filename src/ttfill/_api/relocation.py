"""From a catalogue's P and S picks to its hypocentres, once for all the phases that are fitted."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.phases import WAVES, lead_of
from ttfill._data.picks import Picks, with_found_residuals
from ttfill._data.residuals import Model, against_model, curve_through, for_phase, one_phase
from ttfill._data.topography import ground_above
from ttfill._methods.location import joint
from ttfill._methods.location.arrivals import FEWEST_PICKS, Arrivals, side_by_side
from ttfill._methods.location.hypocentres import Hypocentres
from ttfill._methods.registry import find_method
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError
from ttfill.reference import Reference

_MOST_RATIO = 4.0  # of one wave's times to the other's; beyond it, they are no P and S


class Relocator:
    """Finds the hypocentres when they are first asked for, after the picks have been checked."""

    def __init__(self, find: Callable[[], Hypocentres | None]) -> None:
        self._find = find

    @classmethod
    def for_fit(
        cls,
        picks: Picks,
        model: Model,
        method: str,
        options: Mapping[str, Any],
        relocate: bool | None,
    ) -> "Relocator":
        wanted = relocates(method, options, relocate)
        return cls(lambda: _relocated(picks, model, options) if wanted else None)

    @classmethod
    def knowing(cls, hypocentres: Hypocentres | None) -> "Relocator":
        return cls(lambda: hypocentres)

    @cached_property
    def hypocentres(self) -> Hypocentres | None:
        """None if no source may move."""
        return self._find()

    def moves(self, picks: Picks) -> Floats | None:
        """Those of the entries of `picks.sources`."""
        return self.hypocentres.moves[np.argsort(_by_name(picks))] if self.hypocentres else None


def relocates(method: str, options: Mapping[str, Any], relocate: bool | None) -> bool:
    """Whether a fit is to relocate the sources, if its picks allow that."""
    fitter = find_method(method)
    if relocate is None:
        return fitter.relocates(options)
    if checks.flag("relocate", relocate) and not fitter.relocates({}):
        raise InputError(f"{fitter.name} cannot relocate the sources: use cokrige")
    return relocate


def _relocated(picks: Picks, model: Model, options: Mapping[str, Any]) -> Hypocentres | None:
    if (arrivals := _arrivals(picks, model)) is None:
        return None
    robust = options.get("robust") is None or checks.flag("robust", options["robust"])
    return joint.relocate(arrivals, robust, options.get("executor"), options.get("threads"))


def _arrivals(picks: Picks, model: Model) -> Arrivals | None:
    """The first arrivals that can locate their sources, or None if there are none."""
    picks = against_model(picks, model)
    if picks.residual is not None or np.isnan(picks.sources.x[picks.source_index]).any():
        return None
    names = [None] if picks.phase is None else [name for name in WAVES if name in picks.phases]
    waves, used, ratios, lead = [], list[Reference](), [], None
    for name in sorted(names, key=lambda name: lead_of(picks.phase, name) is not None):
        own = one_phase(picks, name)[0]
        # With the times in place of the residuals, the observations hold the times.
        order = CanonicalOrder(with_found_residuals(own, np.asarray(own.travel_time)), None, lead)
        if (background := order.observations.background) is None:
            continue
        lead = lead or order
        assert lead.observations.background is not None
        ratio = background.slowness / lead.observations.background.slowness
        if 1 / _MOST_RATIO < ratio < _MOST_RATIO:
            used.append(for_phase(model, own) or curve_through(own, used[0] if used else None))
            waves.append(order.observations)
            ratios.append(ratio)
    if not waves:
        return None
    pooled, wave = side_by_side(waves)
    fixed = picks.sources.fixed[_by_name(picks)] == 1
    usable = np.isfinite(pooled.sources[:, 2])
    usable &= fixed | (np.bincount(pooled.source, minlength=len(fixed)) >= FEWEST_PICKS)
    if not (free := usable & ~fixed).any():
        return None
    ground = ground_above(picks)[_by_name(picks)]
    return Arrivals.of(pooled[usable[pooled.source]], wave, used, ratios, ground, free)


def _by_name(picks: Picks) -> Indices:
    """The entries of `picks.sources`, in the order of the observations."""
    return np.argsort(picks.sources.name, kind="stable")
