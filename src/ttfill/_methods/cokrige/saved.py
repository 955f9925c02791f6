"""A fitted process as plain arrays, and back. What is read is checked, since files get edited."""

import numpy as np

from ttfill._data.observations import Observations, observations_state, restored_observations
from ttfill._methods.cokrige.error_bars import KrigedErrorBars
from ttfill._methods.cokrige.field import Kriged, Weights
from ttfill._methods.cokrige.groups import Groups
from ttfill._methods.covariance import likelihood
from ttfill._methods.covariance.blocks import Blocks
from ttfill._methods.covariance.matrix import Covariance
from ttfill._methods.noise import Noise, given_noise
from ttfill._methods.process import Process, Shifts
from ttfill._methods.protocol import Restoring
from ttfill._utils import checks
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
    return {
        "digest": _digest(field),
        "covariance": dict(process.parameters),
        "picks": observations_state(process.picks),
        "shifts": process.shifts._asdict(),
        "noise": process.variance,
        "noise law": process.noise.state(),
        "precision": np.dtype(process.blocks.precision).name,
        "shared": field.shared and field.shared._asdict(),
        "groups": groups,
    }


def restored_kriged(state: State, shared: Restoring) -> tuple[Kriged, KrigedErrorBars]:
    """A phase that borrows gets the very objects of its lead, and with them their caches."""
    if (key := state["digest"]) not in shared.restored:
        field = _restored(state, shared.threads)
        if _digest(field) != key:
            raise ValueError("its picks or weights are not those that were saved")
        shared.restored[key] = field, KrigedErrorBars(field.process)
    field, error_bars = shared.restored[key]
    return field, error_bars


def _digest(field: Kriged) -> str:
    weights = (*(field.shared or ()), *field.of_groups)
    return digest((field.process.picks.value, field.process.variance, weights)).hex()


def _restored_noise(state: State, picks: Observations) -> Noise:
    """Files of format version 2 have a normal law, which their parameters describe."""
    if "noise law" not in state:
        return given_noise(state["covariance"])
    return Noise.restored(state["noise law"], picks.shape)


def _restored(state: State, threads: int | None) -> Kriged:
    picks, parameters = restored_observations(state["picks"]), state["covariance"]
    likelihood.checked(parameters, picks)
    shifts = Shifts(
        checks.column("the mean", [state["shifts"]["constant"]], 1).item(),
        checks.column("the sources' shifts", state["shifts"]["source"], len(picks.sources)),
        checks.column("the stations' shifts", state["shifts"]["station"], len(picks.stations)),
    )
    blocks = Blocks(Covariance(parameters), picks, np.dtype(state["precision"]).type, threads)
    process = Process(blocks, _restored_noise(state, picks), shifts, state["noise"])
    common = state["shared"] and Weights(**state["shared"])
    if (saved := state["groups"]) is None:
        return Kriged(process, common)
    rows, values = (np.split(saved[name], saved["ends"][:-1]) for name in ("rows", "values"))
    checks.indices("the patches' groups", saved["group"], len(rows))
    checks.indices("the picks' patches", saved["patch"], len(saved["group"]))
    groups = Groups(blocks.geometry, saved["size"], saved["size"], saved)
    return Kriged(process, common, groups, list(map(Weights, rows, values)))
