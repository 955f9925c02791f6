"""A fitted process as plain arrays, and back."""

import numpy as np

from ttfill._data.observations import observations_state, restored_observations
from ttfill._methods.cokrige.covariance import Covariance
from ttfill._methods.cokrige.error_bars import KrigedErrorBars
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.cokrige.neighbours import Geometry
from ttfill._methods.cokrige.outliers import Shifts
from ttfill._methods.cokrige.process import Process
from ttfill._methods.protocol import Restoring
from ttfill._utils.caches import digest
from ttfill._utils.types import State


def kriged_state(field: Kriged) -> State:
    process, groups = field.process, None
    if field.groups is not None:
        rows, values = zip(*field.of_groups, strict=True)
        groups = field.groups.state() | {
            "ends": np.cumsum(list(map(len, rows))),
            "rows": np.concatenate(rows),
            "values": np.concatenate(values),
        }
    weights = (*(field.shared or ()), *field.of_groups)
    return {
        "digest": digest((process.picks.value, process.noise, weights)).hex(),
        "covariance": dict(process.covariance.values),
        "picks": observations_state(process.picks),
        "shifts": process.shifts._asdict(),
        "noise": process.noise,
        "precision": np.dtype(process.precision).name,
        "shared": field.shared and field.shared._asdict(),
        "groups": groups,
    }


def restored_kriged(state: State, shared: Restoring) -> tuple[Kriged, KrigedErrorBars]:
    """A phase that borrows gets the very objects of its lead, and with them their caches."""
    if (key := state["digest"]) not in shared.restored:
        shared.restored[key] = _restored(state, shared.threads)
    field, error_bars = shared.restored[key]
    return field, error_bars


def _restored(state: State, threads: int | None) -> tuple[Kriged, KrigedErrorBars]:
    process = Process(
        Covariance(state["covariance"]),
        restored_observations(state["picks"]),
        Shifts(**state["shifts"]),
        state["noise"],
        threads,
        np.dtype(state["precision"]).type,
    )
    geometry, common = Geometry(process.picks), state["shared"] and Weights(**state["shared"])
    error_bars = KrigedErrorBars(process, geometry)
    if (saved := state["groups"]) is None:
        return Kriged(process, common), error_bars
    rows, values = (np.split(saved[name], saved["ends"][:-1]) for name in ("rows", "values"))
    groups = Groups(geometry, saved["size"], saved["size"], saved)
    return Kriged(process, common, groups, list(map(Weights, rows, values))), error_bars
