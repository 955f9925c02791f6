"""From picks to a result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill import checks
from ttfill.errors import InputError, warn
from ttfill.grid import Grid
from ttfill.methods.problem import GridField
from ttfill.methods.table import METHODS
from ttfill.numbering import Numbering
from ttfill.picks import Picks
from ttfill.reduction import Model, one_phase, reduced
from ttfill.result import Result

if TYPE_CHECKING:
    import pandas as pd


def interpolate(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    method: str = "cokrige",
    phase: str | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Result | ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Fill in and denoise the picks of one phase.

    Parameters
    ----------
    picks : Picks, or a DataFrame with its columns
    grid : Grid, optional
        The default is `Grid.around` the stations.
    method : {"cokrige", "relax", "fista", "lbfgs", "smooth", "low-rank"}
    phase : str, optional
        Needed if the picks hold several.
    reference : LayeredModel or Reference, optional
        What to subtract from travel times. The default is a curve fitted to them.
    crs : optional
        The projection for picks in degrees. The default is a local one.
    warm_start : Result or (source, y, x) array, optional
        Where a formulation starts. A result also lends its layout, and any parameter not given.
    **options
        The method's parameters, as listed under the function of its name. Those left out are
        chosen from the picks, or come from ``preset="paper"``.
    """
    name = method_name(method)
    options = {key: value for key, value in options.items() if value is not None}
    started = () if warm_start is None else ("warm_start",)
    checks.known_options(name, [*options, *started], METHODS[name].options)
    located = as_picks(picks).projected(crs)
    grid = default_grid(located) if grid is None else grid
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, not {grid!r}")
    chosen, used_reference = reduced(one_phase(located, phase), reference)
    numbering = Numbering(chosen)
    observations = numbering.observations
    if warm_start is not None:
        options["warm_start"] = _first_field(warm_start, chosen, numbering, grid)
        if (
            isinstance(warm_start, Result)
            and warm_start.method == name
            and not options.get("preset")
        ):
            options = _inherited(warm_start.parameters, options) | options

    inside = grid.contains(observations.x, observations.y)
    if outside := np.count_nonzero(~inside):
        if not (inside.any() or name == "cokrige"):
            raise InputError(f"no pick lies inside the grid's region {grid.region}: check its unit")
        fate = "are used all the same" if name == "cokrige" else "are left out"
        warn(f"{outside:,} of {len(inside):,} picks lie outside the grid, and {fate}")
    used = inside | (name == "cokrige")
    fit = METHODS[name](observations[used], grid, **options)
    return Result(name, fit, used, grid, chosen, numbering, used_reference)


def method_name(method: str) -> str:
    """The method's key in the table; `low_rank` is taken for `low-rank`."""
    return checks.choice("method", "low-rank" if method == "low_rank" else method, METHODS)


def as_picks(picks: "Picks | pd.DataFrame") -> Picks:
    if isinstance(picks, Picks):
        return picks
    if not hasattr(picks, "columns"):
        raise InputError(f"picks must be Picks or a DataFrame, not {type(picks).__name__}")
    return Picks(picks)


def default_grid(picks: Picks, **given: Any) -> Grid:
    """The grid around the stations that have picks of any phase, so that phases share it."""
    used = picks.stations[np.unique(picks.station_index)]
    return Grid.around(used.x, used.y, **given)


def _inherited(earlier: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """An earlier result's parameters, less those of a low-rank form that `options` leaves."""
    same_form = options.get("form", earlier.get("form")) == earlier.get("form")
    if same_form and options.keys() & {"sigma", "lam", "tau", "eta"} <= earlier.keys():
        return earlier
    return {name: earlier[name] for name in ("rank", "matricisation", "weighted", "robust")}


def _first_field(
    start: Result | ArrayLike, picks: Picks, numbering: Numbering, grid: Grid
) -> GridField:
    if isinstance(start, Result):
        if start.grid != grid or set(start.sources.tolist()) != set(picks.sources.name.tolist()):
            raise InputError("warm_start must have the same grid and the same sources")
        if isinstance(start._fit.field, GridField):
            return start._fit.field
        start = start.values[start.picks.sources.find(picks.sources.name)]
    cube = checks.shaped("warm_start", start, (len(picks.sources), *grid.shape))
    checks.require("warm_start", cube, np.isfinite(cube), "finite")
    return GridField(grid, cube[np.argsort(numbering.source_of)])
