"""From travel times to the residuals that are interpolated."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data import phases, plausibility
from ttfill._data.picks import Picks, with_found_residuals
from ttfill._data.repeats import distinct_rows
from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._utils import checks
from ttfill._utils.messages import first_few
from ttfill._utils.threads import blas_threads
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn
from ttfill.reference import LayeredModel, Reference
from ttfill.reference.curve import Curve, fit_curve
from ttfill.reference.gridded import GriddedModel, times_between

Model: TypeAlias = LayeredModel | GriddedModel | Reference | None
_ROUNDING = 2e-3  # s


class NoReference:
    """Stands in where distances are unknown, so that the residual is the travel time."""

    def travel_time(self, distance: ArrayLike, depth: ArrayLike, elevation: ArrayLike) -> Floats:
        return np.zeros(np.shape(distance))

    def __repr__(self) -> str:
        return "<NoReference: all times are zero>"

    def describe(self) -> dict[str, Any]:
        return {"kind": "none"}


def one_phase(picks: Picks, phase: Any) -> tuple[Picks, Any]:
    """The picks of `phase`, which may be left out if there is only one; and its name."""
    found = picks.phases
    if phase is None and len(found) <= 1:
        return picks, next(iter(found), None)
    listed = ", ".join(map(str, found)) or "no phase column"
    if phase is None:
        raise InputError(f"the picks hold several phases ({listed}): choose one with phase")
    if picks.phase is None or not (rows := phases.rows_of(picks.phase, phase)).any():
        raise InputError(f"phase {phase} has no picks (found: {listed})")
    return picks[rows], next((name for name in found if str(name) == str(phase)), str(phase))


def against_model(picks: Picks, model: Model) -> Picks:
    """The picks without their residuals, if these can be taken from the times and a model.

    Residuals that came with the times are against some other model, most often a locator's.
    """
    times, placed = picks.travel_time, np.isfinite(picks.sources.x[picks.source_index])
    if model is None or picks.residual is None or times is None or not placed.any():
        return picks
    checks.require("travel_time", times, np.isfinite(times), "given beside a model, or left out")
    return picks.replace(residual=None)


@blas_threads(1)
def with_residuals(
    picks: Picks, model: Model, curve: Callable[[Picks], Reference] | None = None
) -> tuple[Picks, Reference | None]:
    """Projected picks of one phase with residuals, and the reference that these are relative to.

    Without a model, given residuals are kept, or else a curve is fitted to the travel times: by
    the function `curve`, if there is one.
    """
    reference, given = for_phase(model, picks), picks.residual
    picks = against_model(picks, model)
    if picks.residual is not None:
        return picks, reference
    times = picks.travel_time
    assert times is not None
    placed = are_placed(picks, model)
    plausibility.check_times(picks)
    if not placed:
        warn("no source positions, so no reference: travel times are interpolated as they are")
        return picks.replace(residual=times), NoReference()
    reference = reference or (curve or curve_through)(picks)
    expected = reference_times(reference, *ends_of(picks))
    plausibility.check_reference(times, expected, fitted=model is None)
    if given is not None and (change := np.abs(times - expected - given).max()) > _ROUNDING:
        warn(
            f"the given residuals differ by up to {change:.3g} s from the travel times less the "
            "model's, which are used. To keep the residuals, leave out the travel times"
        )
    return with_found_residuals(picks, times - expected), reference


def are_placed(picks: Picks, model: Model) -> bool:
    """Whether the sources of some times have positions. Without a model, all may lack them."""
    unplaced = np.isnan(picks.sources.x + picks.sources.y)[picks.source_index]
    if unplaced.any() and not (model is None and unplaced.all()):
        raise InputError(
            f"travel times need the sources' positions: {first_few(picks.source[unplaced])}"
        )
    return not unplaced.any()


def ends_of(picks: Picks) -> tuple[Floats, Floats]:
    """The position of each pick's source and station."""
    stations = Topography(picks).fill(positions(picks.stations))
    return positions(picks.sources)[picks.source_index], stations[picks.station_index]


@blas_threads(1)
def curve_through(
    picks: Picks, like: Reference | None = None, moves: Floats | None = None
) -> Reference:
    """If another phase has a curve, given as `like`, that one is scaled to the picks.

    `moves` may give each source's move and origin shift, after which the curve is fitted.
    """
    assert picks.travel_time is not None
    rows = distinct_rows(picks)
    sources, stations = (end[rows] for end in ends_of(picks))
    moved = np.zeros((1, 4)) if moves is None else moves[picks.source_index[rows]]
    paths, times = _paths(sources + moved[:, :3], stations), picks.travel_time[rows] - moved[:, 3]
    if isinstance(like, Curve):
        return like.scaled_to(*paths, times)
    return fit_curve(*paths, times, None if picks.uncertainty is None else picks.uncertainty[rows])


@blas_threads(1)
def reference_times(reference: Reference, sources: Floats, receivers: Floats) -> Floats:
    """The time for each pair of x, y, z rows; NaN where the source's position is unknown."""
    times, unplaced = (
        times_between(reference, sources, receivers),
        np.isnan(sources[:, 0] + sources[:, 1]),
    )
    return times if isinstance(reference, NoReference) else np.where(unplaced, np.nan, times)


def farthest(sources: Floats, receivers: Floats) -> float:
    """The longest horizontal distance between pairs of x, y, z rows, where any is known."""
    return float(np.fmax.reduce(_paths(sources, receivers)[0], initial=0.0))


def _paths(sources: Floats, receivers: Floats) -> tuple[Floats, Floats, Floats]:
    return np.hypot(*(receivers - sources).T[:2]), sources[:, 2], receivers[:, 2]


def for_phase(model: Model, picks: Picks) -> Reference | None:
    if model is None:
        return None
    if isinstance(model, LayeredModel | GriddedModel):
        return model.for_phase(next(map(str, picks.phases), None))
    if not isinstance(model, Reference):
        raise InputError(f"reference must be a LayeredModel or a Reference, not {model!r}")
    return model
