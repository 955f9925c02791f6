"""Opening the pickles of earlier releases.

They hold those releases' internal objects, for which `module_paths` finds classes or stand-ins.
Only picks, parameters and arrays are read from the stand-ins, and nothing is fitted again.
"""

import sys
import zlib
from typing import Any

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.observations import Observations, Pairs, observations_state
from ttfill._legacy.frozen import FROZEN, FrozenFit
from ttfill._legacy.module_paths import Pickled, restore_names
from ttfill._legacy.process import digest_of
from ttfill._methods.grid_field import GridField
from ttfill._methods.paper.bootstrap import BootstrapErrorBars
from ttfill._methods.paper.formulation import FormulationFit
from ttfill._methods.protocol import Checkpoint, Fit, Report, Restoring
from ttfill._methods.registry import METHODS
from ttfill._methods.settings import Settings
from ttfill._utils.types import State

_REPORT = ("misfit", "converged", "message", "history", "parameters", "L", "R")

restore_names()  # a pickle of a result or a solver imports this module before it needs them


def result_state(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Result`, from those in a pickle of any version."""
    if "_numbering" in state:
        return _first_release(state)
    state.pop("_reach", None)  # a cache, whose attributes have changed
    if (catalogue := state["picks"].catalogue) and (packed := vars(catalogue).pop("original", 0)):
        catalogue.content = zlib.decompress(packed)
    old = state["_fit"]
    if not (hasattr(old, "own") and isinstance(old.own.process, Pickled)):
        return state
    members = {name: getattr(old, name) for name in ("report", "outliers", "fitted", "misses")}
    fit = _frozen_fit(old.own, getattr(old.field, "earth", old.field), members, state)
    return state | {"_method": FROZEN, "_fit": fit}


def _first_release(state: dict[str, Any]) -> dict[str, Any]:
    old, method = state["_fit"], METHODS[state["method"]]
    order = CanonicalOrder(state["picks"], np.arange(len(state["picks"])))  # every row counted
    report = {name: state[name] for name in _REPORT}
    if hasattr(old.field, "cube"):
        fit: Fit = _formulation_fit(old, Report(**report))
    else:
        members = {"report": Report(**report), "outliers": old.outliers}
        method, fit = FROZEN, _frozen_fit(old.field, old.field, members, state)
    kept = {name: state[name] for name in ("phase", "grid", "picks", "reference", "_used")}
    return report | kept | {"_method": method, "_fit": fit, "_order": order}


def checkpoint(saved: Any) -> Checkpoint | None:
    """The checkpoint of a `Prepared`, from that in a pickle of any version."""
    if saved is None or isinstance(saved, dict):
        return saved
    if isinstance(saved, np.ndarray):
        return None  # cokriging has one answer, wherever it starts
    return {"cube": saved.cube, **dict(zip(("left", "right"), saved.factors or (), strict=False))}


def admit_old_outputs(output: type) -> None:
    """`SolverOutput` was once pickled as `Pairs`, which in its module now means the queries."""

    class Either(Pairs):
        def __new__(cls, *items: Any, **named: Any) -> Any:
            return (output if len(items) == 2 and not named else Pairs)(*items, **named)

    vars(sys.modules[output.__module__])["Pairs"] = Either


def _frozen_fit(own: Any, whole: Any, members: State, result: State) -> FrozenFit:
    borrowed = None
    if (lent := getattr(whole, "borrowed", None)) is not None:
        borrowed = {"lead": _saved(lent.lead), "stations": lent.stations, "loadings": lent.loadings}
    state = {"own": _saved(own), "borrowed": borrowed}
    shared = Restoring(members, result["grid"], None, {}, result.get("_relocation"))
    return FROZEN.restore(state, shared)


def _saved(field: Any) -> State:
    """What a fit file holds of a pickled `Kriged`."""
    process, groups = field.process, field.groups
    blocks = getattr(process, "blocks", process)
    state = {
        "covariance": dict(blocks.covariance.values),
        "picks": observations_state(blocks.picks),
        "shifts": dict(zip(("constant", "source", "station"), process.shifts, strict=True)),
        "noise": getattr(process, "variance", process.noise),
        "groups": None,
    }
    if hasattr(process, "variance"):
        law, names = process.noise, ("limits", "trend", "source", "station")
        factors = law.factors and dict(zip(names, law.factors, strict=True))
        state["noise law"] = vars(law) | {"factors": factors}
    first = hasattr(field, "parts")  # version 0.1.0, which never divided a source
    shared = (field.parts[0] if groups is None else None) if first else field.shared
    state["shared"] = shared and dict(zip(("rows", "values"), shared, strict=True))
    if groups is not None:
        rows, values = zip(*(field.parts if first else field.of_groups), strict=True)
        active, patch = np.unique(blocks.picks.source, return_inverse=True)
        state["groups"] = {
            "size": groups.size,
            "divided": np.zeros(len(blocks.picks.sources), bool) if first else groups._divided,
            "patch": patch if first else groups._patch,
            "group": groups._group_of[active] if first else groups._group,
            "ends": np.cumsum(list(map(len, rows))),
            "rows": np.concatenate(rows),
            "values": np.concatenate(values),
        }
    return state | {"digest": digest_of(state)}


def _formulation_fit(old: Any, report: Report) -> FormulationFit:
    """The arrays are kept, since a warm start or a bootstrap cannot be repeated."""
    observations, settings, _, threads = old.state
    error_bars = None
    if old.spread is not None:
        error_bars = BootstrapErrorBars(_field(old.spread.variances), old.spread.excess)
    return FormulationFit(
        field=_field(old.field),
        report=report,
        error_bars=error_bars,
        outliers=old.outliers,
        observations=Observations(**vars(observations)),
        settings=Settings(**vars(settings)),
        threads=threads,
    )


def _field(old: Any) -> GridField:
    return GridField(old.grid, old.cube, old.layout, old.factors)
