"""From travel times to the residuals that are interpolated."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data.picks import Picks
from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._utils.messages import first_few
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn

if TYPE_CHECKING:
    from ttfill.reference import LayeredModel, Reference

Model: TypeAlias = "LayeredModel | Reference | None"


class NoReference:
    """Stands in where distances are unknown, so that the residual is the travel time."""

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        return np.zeros(np.shape(distance))

    def __repr__(self) -> str:
        return "<NoReference: all times are zero>"

    def describe(self) -> dict[str, Any]:
        return {"kind": "none"}


def one_phase(picks: Picks, phase: Any) -> Picks:
    """The picks of `phase`, which may be left out if there is only one."""
    phases = picks.phases
    if phase is None and len(phases) <= 1:
        return picks
    listed = ", ".join(map(str, phases)) or "no phase column"
    if phase is None:
        raise InputError(f"the picks hold several phases ({listed}): choose one with phase")
    if picks.phase is None or not (rows := picks.phase.astype(str) == str(phase)).any():
        raise InputError(f"phase {phase} has no picks (found: {listed})")
    return picks[rows]


def with_residuals(picks: Picks, model: Model) -> tuple[Picks, "Reference | None"]:
    """Projected picks of one phase with residuals, and the reference that these are relative to.

    Given residuals are kept. Otherwise, without a model, a curve is fitted to the travel times.
    """
    reference = _for_phase(model, picks)
    _check_depths(picks)
    if picks.residual is not None:
        return picks, reference
    assert picks.travel_time is not None
    sources = positions(picks.sources)[picks.source_index]
    stations = Topography(picks).fill(positions(picks.stations))[picks.station_index]
    unplaced = np.isnan(sources[:, :2]).any(axis=1)
    if reference is None and unplaced.all():
        warn("no source positions, so no reference: travel times are interpolated as they are")
        reference = NoReference()
    elif unplaced.any():
        raise InputError(
            f"travel times need the sources' positions: {first_few(picks.source[unplaced])}"
        )
    elif reference is None:
        from ttfill.reference import fit_curve

        reference = fit_curve(*_paths(sources, stations), picks.travel_time, picks.uncertainty)
    residual = picks.travel_time - reference_times(reference, sources, stations)
    return picks.replace(residual=residual), reference


def reference_times(reference: "Reference", sources: Floats, receivers: Floats) -> Floats:
    """The time for each pair of x, y, z rows; NaN where the source's position is unknown."""
    distance, depth, elevation = _paths(sources, receivers)
    times = reference.travel_time(np.nan_to_num(distance), depth, elevation)
    return (
        times if isinstance(reference, NoReference) else np.where(np.isnan(distance), np.nan, times)
    )


def farthest(sources: Floats, receivers: Floats) -> float:
    """The longest horizontal distance between pairs of x, y, z rows, where any is known."""
    return float(np.fmax.reduce(_paths(sources, receivers)[0], initial=0.0))


def _check_depths(picks: Picks) -> None:
    sources, stations = positions(picks.sources), positions(picks.stations)
    reach = farthest(sources[picks.source_index], stations[picks.station_index])
    if 0 < 30 * reach < np.fmax.reduce(sources[:, 2], initial=0.0):
        warn("source_depth is over 30 times the longest distance: is it in the unit of x and y?")


def _paths(sources: Floats, receivers: Floats) -> tuple[Floats, Floats, Floats]:
    return np.hypot(*(receivers - sources).T[:2]), sources[:, 2], receivers[:, 2]


def _for_phase(model: Model, picks: Picks) -> "Reference | None":
    if model is None:
        return None
    from ttfill.reference import LayeredModel, Reference

    if isinstance(model, LayeredModel):
        return model.for_phase(next(map(str, picks.phases), None))
    if not isinstance(model, Reference):
        raise InputError(f"reference must be a LayeredModel or a Reference, not {model!r}")
    return model
