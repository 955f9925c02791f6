"""From picks to a result."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ttfill._api.catalogue_errors import CatalogueErrors, Sought
from ttfill._data.canonical_order import CanonicalOrder, by_name
from ttfill._data.grid import Grid
from ttfill._data.observations import Observations
from ttfill._data.picks import Picks
from ttfill._data.plausibility import check_residuals
from ttfill._data.repeats import later_arrivals
from ttfill._data.residuals import Model, curve_through, one_phase, with_residuals
from ttfill._data.sites import positions
from ttfill._legacy.covariance import current_options
from ttfill._methods.grid_field import GridField
from ttfill._methods.hypocentres import Relocation
from ttfill._methods.registry import find_method
from ttfill._results.result import Result, mended, starting_field
from ttfill._utils import checks
from ttfill._utils.types import Flags
from ttfill.errors import InputError, warn
from ttfill.reference import Reference

if TYPE_CHECKING:
    import pandas as pd

_GRIDS = WeakKeyDictionary[Picks, Grid]()


def interpolate(
    picks: "Picks | pd.DataFrame",
    grid: Grid | None = None,
    *,
    method: str = "cokrige",
    phase: str | None = None,
    reference: Model = None,
    crs: Any = None,
    warm_start: Result | ArrayLike | None = None,
    relocate: bool | None = None,
    **options: Any,
) -> Result:
    """Fill in and denoise the picks of one phase.

    Parameters
    ----------
    picks : Picks, or a DataFrame as `read_picks` takes it
    grid : Grid, optional
        The default is `Grid.around` the stations.
    method : {"cokrige", "relax", "fista", "lbfgs", "smooth", "low-rank"}
    phase : str, optional
        Needed if the picks hold several. "P" takes in p, Pg, Pn and their kin, the earliest where
        there are several, and likewise "S". Any other label is fitted alone. Cokriging fits P
        and S in one Earth; with ``joint=False``, they share only their events and clocks.
    reference : LayeredModel or Reference, optional
        What to subtract from travel times. The default is a curve fitted to them. With a model,
        residuals that are given beside the times are computed anew.
    crs : optional
        The projection for picks in degrees. The default is a local one.
    warm_start : Result or (source, y, x) array, optional
        Where a formulation starts. The source order of a result is reused, and so is any of its
        parameters that is not given.
    relocate : bool, optional
        Whether to fit each event's hypocentre and origin time too, from its P and S picks. That is
        the default for cokriging of travel times. Sources that are marked `fixed` never move.
    **options
        The method's parameters, as listed under the function of its name. Those left out are
        chosen from the picks, or come from ``preset="paper"``. Cokriging also takes
        ``clocks=False``, which takes the stations' clocks for right.

    Returns
    -------
    Result
        The maps, their error bars, and predictions for any source and station.

    Examples
    --------
    >>> survey = ttfill.synthetic.survey(sources=8, stations=20)
    >>> result = ttfill.interpolate(survey.picks, survey.grid)
    >>> result.values.shape
    (8, 20, 20)
    """
    located = checked_picks(picks, crs)
    errors = Sought(located, reference, method, options, relocate, phase)
    return fit_phase(located, grid, method, phase, reference, warm_start, options, errors)


def fit_phase(
    located: Picks,
    grid: Grid | None,
    method: str,
    phase: str | None,
    reference: Model,
    warm_start: Result | ArrayLike | None,
    options: Mapping[str, Any],
    errors: CatalogueErrors,
    *,
    keep_copies: bool = False,
) -> Result:
    """`interpolate` for projected picks, whose residuals may be in any unit.

    A prepared formulation must `keep_copies` as observations, since their next values may differ.
    """
    fitter = find_method(method)
    options = current_options(options)
    started = () if warm_start is None else ("warm_start",)
    checks.known_options(fitter.name, [*options, *started], fitter.options)
    grid = default_grid(located, [method]) if grid is None else grid
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, not {grid!r}")
    chosen, phase = one_phase(located, phase)

    def curve(picks: Picks) -> Reference:
        if own := errors.wave(phase):
            return own.solution.references[own.number]
        found = errors.hypocentres
        moves = found.moves[np.argsort(by_name(located))] if found else None
        return curve_through(picks, None, moves)

    chosen, used_reference = with_residuals(chosen, reference, curve)
    wave, later = errors.wave(phase), keep_copies and fitter.grid_bound
    every_row = np.where(later_arrivals(chosen), -1, np.arange(len(chosen))) if later else None
    saved = wave.order.state() if wave else None
    order = CanonicalOrder(mended(chosen, errors.clocks), every_row, saved=saved)
    if warm_start is not None:
        options["warm_start"] = _first_field(warm_start, chosen, order, grid)
    if isinstance(warm_start, Result) and warm_start.method == fitter.name:
        options = _inherited(warm_start.parameters, options) | options

    used = _usable(order.observations, grid, fitter.grid_bound, located)
    relocation = None
    if errors.hypocentres is not None:
        assert used_reference is not None
        options["relocation"] = relocation = Relocation(errors.hypocentres, used_reference)
    if wave:
        fit = wave.solution.fit_of(wave.number, order.observations, relocation)
    else:
        fit = fitter.fit(order.observations[used], grid, **options)
    return Result(
        **vars(fit.report),
        phase=phase,
        grid=grid,
        picks=chosen,
        reference=used_reference,
        _method=fitter,
        _fit=fit,
        _used=used,
        _order=order,
        _relocation=relocation,
        _clocks=errors.clocks,
    )


def _usable(observations: Observations, grid: Grid, grid_bound: bool, every: Picks) -> Flags:
    """The observations that a method can use, with a warning if some lie outside the grid."""
    x, y = observations.x, observations.y
    inside = grid.contains(x, y)
    if outside := np.count_nonzero(~inside):
        if grid_bound and not inside.any():
            raise InputError(f"no pick lies inside the grid's region {grid.region}: check its unit")
        if not inside.any():
            _check_nearness(observations, grid)
        # Distant stations are beyond the default grid too, which is no sign of a mistake.
        if grid_bound or _grid_around(every).contains(x, y)[~inside].any():
            fate = "are left out" if grid_bound else "are used all the same"
            warn(f"{outside:,} of {len(inside):,} picks lie outside the grid, and {fate}")
    return inside | (not grid_bound)


def _check_nearness(observations: Observations, grid: Grid) -> None:
    west, east, south, north = grid.region
    x, y = observations.stations.T[:2]
    gap = np.hypot(x - x.clip(west, east), y - y.clip(south, north)).min()
    if gap > observations.aperture / 2:
        warn(
            f"the grid lies {gap:.4g} km from the nearest station, so its maps and their error "
            "bars say little: check the unit and the signs of its region"
        )


def checked_picks(picks: "Picks | pd.DataFrame", crs: Any) -> Picks:
    """Projected picks, with a warning if their residuals seem to be in another unit."""
    located = as_picks(picks).projected(crs)
    if located.residual is not None:
        check_residuals(located)
    return located


def as_picks(picks: "Picks | pd.DataFrame") -> Picks:
    if isinstance(picks, Picks):
        return picks
    if not hasattr(picks, "columns"):
        raise InputError(f"picks must be Picks or a DataFrame, not {type(picks).__name__}")
    return Picks(picks)


def default_grid(
    picks: Picks,
    methods: Iterable[str] = (),
    region: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
) -> Grid:
    """The grid around the stations that have picks of any phase, so that phases share it.

    It reaches out to the distant ones too, if one of the `methods` would otherwise lose their
    picks, and if that does not make it much coarser.
    """
    x, y = (axis[picks.station_index] for axis in (picks.stations.x, picks.stations.y))
    if region is None and any(find_method(name).grid_bound for name in methods):
        whole = x.min(), x.max(), y.min(), y.max()
        if Grid.around(x, y, region=whole).spacing[0] <= 2 * _grid_around(picks).spacing[0]:
            region = whole
    if region is None and spacing is None:
        return _grid_around(picks)
    return Grid.around(x, y, region=region, spacing=spacing)


def _grid_around(picks: Picks) -> Grid:
    """`Grid.around` the picks' stations. It sorts all the picks, so it is made once for them."""
    if picks not in _GRIDS:
        _GRIDS[picks] = Grid.around(*positions(picks.stations)[picks.station_index].T[:2])
    return _GRIDS[picks]


def _inherited(earlier: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """An earlier result's parameters, less those of a low-rank form that `options` leaves."""
    if options.get("preset"):
        return {}
    same_form = options.get("form", earlier.get("form")) == earlier.get("form")
    if same_form and options.keys() & {"sigma", "lam", "tau", "eta"} <= earlier.keys():
        return earlier
    return {name: earlier[name] for name in ("rank", "matricisation", "weighted", "robust")}


def _first_field(
    start: Result | ArrayLike, picks: Picks, order: CanonicalOrder, grid: Grid
) -> GridField:
    if isinstance(start, Result):
        if start.grid != grid or set(start.sources.tolist()) != set(picks.sources.name.tolist()):
            raise InputError("warm_start must have the same grid and the same sources")
        if (field := starting_field(start)) is not None:
            return field
        start = start.values[start.picks.sources.find(picks.sources.name)]
    cube = checks.shaped("warm_start", start, (len(picks.sources), *grid.shape))
    checks.require("warm_start", cube, np.isfinite(cube), "finite")
    return GridField(grid, cube[np.argsort(order.source_of)])
