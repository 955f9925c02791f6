"""Opening the pickles of version 0.1.0, whose manual offered them as a way to keep a solver.

They hold that version's internal objects, for which `module_paths` finds classes. Only picks,
parameters and arrays are read from them. The fit is built anew, so our own classes may change.
"""

import warnings
from typing import Any

import numpy as np

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.observations import Observations
from ttfill._methods.cokrige.solvers import STILL
from ttfill._methods.grid_field import GridField
from ttfill._methods.paper.bootstrap import BootstrapErrorBars
from ttfill._methods.paper.formulation import FormulationFit
from ttfill._methods.protocol import Checkpoint, Report
from ttfill._methods.registry import METHODS
from ttfill._methods.settings import Settings
from ttfill.errors import TtfillWarning

_REPORT = ("misfit", "converged", "message", "history", "parameters", "L", "R")


def result_state(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Result`, from those in a pickle of any version."""
    if "_numbering" not in state:
        return state
    old, grid, method = state["_fit"], state["grid"], METHODS[state["method"]]
    order = CanonicalOrder(state["picks"], np.arange(len(state["picks"])))  # every row counted
    report = {name: state[name] for name in _REPORT}
    if hasattr(old.field, "cube"):
        fit = _formulation_fit(old, Report(**report))
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TtfillWarning)  # they were given with the first fit
            fit = method.fit(order.observations, grid, **state["parameters"])
    kept = {name: state[name] for name in ("phase", "grid", "picks", "reference", "_used")}
    return report | kept | {"_method": method, "_fit": fit, "_order": order}


def checkpoint(saved: Any) -> Checkpoint | None:
    """The checkpoint of a `Prepared`, from that in a pickle of any version."""
    if saved is None or isinstance(saved, dict):
        return saved
    if isinstance(saved, np.ndarray):
        return {STILL: np.empty(0)}  # cokriging has one answer, wherever it starts
    return {"cube": saved.cube, **dict(zip(("left", "right"), saved.factors or (), strict=False))}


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
