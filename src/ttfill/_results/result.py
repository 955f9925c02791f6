"""What every method returns."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data.canonical_order import CanonicalOrder
from ttfill._data.grid import Grid
from ttfill._data.observations import Pairs, Places
from ttfill._data.picks import Picks, with_clocks_mended
from ttfill._data.repeats import distinct_rows
from ttfill._data.residuals import reference_times
from ttfill._data.sites import positions
from ttfill._legacy import pickles
from ttfill._methods.clocks.stretches import Clocks
from ttfill._methods.cokrige.interface import screened
from ttfill._methods.grid_field import GridField
from ttfill._methods.hypocentres import Hypocentres, Relocation
from ttfill._methods.protocol import (
    Checkpoint,
    ErrorBars,
    Field,
    Fit,
    Method,
    Misses,
    Report,
    SolverPlan,
    SolverSetup,
)
from ttfill._methods.spread import OUTLIER, Spread
from ttfill._results.dataset import to_dataset
from ttfill._results.prediction import Prediction, WithErrorBars
from ttfill._results.queries import PredictArguments
from ttfill._results.reach import Reach
from ttfill._results.static_terms import StaticTerms, static_terms
from ttfill._utils import checks
from ttfill._utils.forks import cached_property
from ttfill._utils.grouping import renumbered
from ttfill._utils.memory import require_memory
from ttfill._utils.types import Flags, Floats, Indices, Names
from ttfill.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ttfill.reference import Reference

_BLOCK = 1_000_000  # values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
    """The interpolated residuals of one phase. Maps and error bars are computed on first use.

    Attributes
    ----------
    phase : str or None
    grid : Grid
    picks : Picks
        The picks of this phase, projected and with residuals.
    reference : Reference or None
        What was subtracted from the travel times.
    misfit : float
        The norm of the fit less the picks, each divided by its uncertainty if it was weighted.
    converged, message : bool, str
        Whether the tolerance was met, and why the solver stopped.
    history : dict of arrays
        One entry for each iteration. "change" is held against the tolerance: it is the relative
        step of the maps, or for cokriging the relative residual of its linear system. A slow
        iteration can be farther from its limit than its last step was long.
    parameters : dict
        Every setting, given or chosen. Pass them back to repeat the solve without the search.
    L, R : array or None
        The factors of the low-rank methods. In them, sources are sorted by their largest residual,
        descending, and then by name.
    """

    phase: Any
    grid: Grid
    picks: Picks
    reference: "Reference | None"
    _method: Method[Any]
    _fit: Fit
    _used: Flags  # the observations that the method was given
    _order: CanonicalOrder
    _relocation: Relocation | None = None
    _clocks: Clocks | None = None  # the order's observations have had their errors taken off

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in pickles.result_state(state).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        size = f"{len(self.sources):,} sources on {self.grid.shape[1]} × {self.grid.shape[0]} nodes"
        return f"<Result: {self.method}, {size}, {self.message}>"

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._method.name

    @property
    def sources(self) -> Names:
        """The names of the sources, in order of first appearance."""
        return self.picks.sources.name

    @property
    def has_std(self) -> bool:
        """Whether there are error bars: for cokriging always, otherwise after a bootstrap."""
        return self._fit.error_bars is not None

    @cached_property
    def values(self) -> Floats:
        """The residuals, as (source, y, x)."""
        cube = self._empty_cube()
        for sources in self._source_blocks():
            cube[sources] = self._maps(sources)
        return cube

    @cached_property
    def std(self) -> Floats | None:
        """The standard deviation of `values`, if there are error bars."""
        if self._fit.error_bars is None:
            return None
        cube = self._empty_cube()
        variance = self._fit.error_bars.variance
        for sources in self._source_blocks():
            cube[sources] = np.sqrt(variance(self._at_nodes(sources))).reshape(-1, *self.grid.shape)
        return cube

    @cached_property
    def denoised(self) -> Floats:
        """The fitted residual of each pick, in the order of `picks`; NaN if it was not used."""
        mean = self._fit.field.mean(self._order.observations.pairs)
        return self._order.to_rows(np.where(self._used, mean, np.nan), np.nan)

    @cached_property
    def outliers(self) -> Flags:
        """For each pick, whether its time was taken for wrong.

        Such a pick has next to no weight, unless its `clock` explains it.
        """
        flags = np.zeros(len(self._used), bool)
        if self._fit.outliers is not None:
            flags[self._used] = self._fit.outliers
        outliers, wrong = self._order.to_rows(flags, False), self._sure_clock != 0
        return np.where(wrong, np.abs(self.scores) > OUTLIER, outliers) if wrong.any() else outliers

    @cached_property
    def clock(self) -> Floats:
        """The error of each pick's clock, in seconds: positive if late, and 0 if it is sound."""
        return _errors(self.picks, self._clocks)

    @cached_property
    def misses(self) -> Floats:
        """Each pick less its prediction from the picks around it, in seconds.

        It is positive for a late pick, and NaN for later arrivals. It includes the `clock`.
        """
        return mended_scores(self)[0] + self._sure_clock

    @cached_property
    def scores(self) -> Floats:
        """The `misses`, in standard deviations."""
        return np.asarray(self.misses / deviations_of(self))

    @cached_property
    def noise(self) -> Floats:
        """The scale of each pick's noise, in seconds, as learnt from all the picks.

        It is the scale of Student's law, whose tails are heavier than the normal law's.
        """
        return self._order.to_rows(noise_of(self)[0], np.nan)

    @property
    def station_terms(self) -> "pd.DataFrame":
        """Each station's static delay: the columns `station`, `delay`, `std` and `picks`.

        The delay is observed less reference time, in seconds, for a source whose own term is zero.
        """
        return terms_of(self).stations.frame("station", self.picks.stations)

    @property
    def source_terms(self) -> "pd.DataFrame":
        """Each source's shift of origin time, laid out as `station_terms`.

        The median is zero, but for the shifts that a relocation has found.
        """
        return terms_of(self).sources.frame("source", self.picks.sources)

    @checks.keywords
    def predict(
        self,
        source: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        station: ArrayLike | None = None,
        std: bool = False,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        source_x: ArrayLike | None = None,
        source_y: ArrayLike | None = None,
        source_lon: ArrayLike | None = None,
        source_lat: ArrayLike | None = None,
        source_depth: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> Prediction:
        """The residual of any source at any station or position. The arguments broadcast.

        Parameters
        ----------
        source, station : names
            Known ones need no position, and a known station keeps its own delay. A known name
            at another position counts as a new source or station, with a warning.
        x, y, lon, lat : array, optional
            The receiver's position, on the map or in degrees.
        std : bool
            Whether to compute the error bars.
        elevation : array, optional
            The receiver's height above sea level, in km. The default comes from the nearest
            stations.
        source_x, source_y, source_lon, source_lat, source_depth : array, optional
            The hypocentre, from which cokriging predicts for a new source.
        uncertainty : array, optional
            The uncertainty of the new pick, for `pick_std`. The default is the station's usual one.

        Returns
        -------
        Prediction
            Arrays of the shape that the arguments broadcast to.

        Examples
        --------
        >>> result = ttfill.interpolate(picks)
        >>> result.predict("EV1", x=[40, 50, 60], y=55, std=True).std.shape
        (3,)
        """
        arguments = {name: v for name, v in locals().items() if name not in ("self", "std")}
        asked = checked_arguments(self, arguments)
        if self._reach.origin_shifts.any():
            self._reach.check_origins(asked, np.sort(self.sources))
        mean = self._fit.field.mean(asked.queries)
        return self._prediction(asked.queries, mean, asked.uncertainty, std, asked.shape)

    def block(self, sources: ArrayLike, std: bool = False) -> Prediction:
        """The maps of some of the sources.

        Parameters
        ----------
        sources : array of int
            Positions in `sources`, counted from 0.
        std : bool
            Whether to compute the error bars.

        Returns
        -------
        Prediction
            Arrays of shape (source, y, x).

        Examples
        --------
        >>> ttfill.interpolate(picks, grid).block([0, 3]).residual.shape
        (2, 20, 20)
        """
        entries = checks.indices("sources", sources, len(self.sources))
        if not entries.size:
            raise InputError("sources is empty")
        mean = self._maps(entries)
        unstated = np.full(mean.size, np.nan)
        return self._prediction(self._at_nodes(entries), mean, unstated, std, mean.shape)

    def blocks(self, std: bool = False) -> Iterator[tuple[Indices, Prediction]]:
        """All the maps, a few sources at a time, for grids too large to hold whole.

        Parameters
        ----------
        std : bool
            Whether to compute the error bars.

        Yields
        ------
        sources : array of int
        maps : Prediction
            As from `block`.

        Examples
        --------
        >>> sum(len(sources) for sources, maps in ttfill.interpolate(picks).blocks())
        8
        """
        for sources in self._source_blocks():
            yield sources, self.block(sources, std)

    def to_xarray(self, std: bool = False) -> "xr.Dataset":
        """The maps with their coordinates and units, under the names of our NetCDF files.

        Parameters
        ----------
        std : bool
            Whether to include the error bars.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> ttfill.interpolate(picks).to_xarray().residual.sel(source="EV1").dims
        ('y', 'x')
        """
        return to_dataset(self, std=std)

    @cached_property
    def _misses(self) -> Misses:
        return self._fit.misses or self._screened

    @cached_property
    def _screened(self) -> Misses:
        listed, relocation = self._order.observations, self._relocation
        picks = relocation.observations(listed) if relocation else listed
        return screened(picks, None).misses(0)

    @cached_property
    def _sure_clock(self) -> Floats:
        return _errors(self.picks, self._clocks and self._clocks.sure)

    @cached_property
    def _terms(self) -> StaticTerms:
        terms = static_terms(self.picks[self._order.rows], earths_part(self))
        for stretch in self._clocks.stretches if self._clocks else ():
            std = terms.stations.std  # either level may be the station's own
            std[stretch.station] = max(std[stretch.station], abs(stretch.other) / 2)
        if self._relocation is None:
            return terms
        shifts = self._relocation.hypocentres.moves[self._order.source_of, 3]
        return terms._replace(sources=terms.sources._replace(delay=terms.sources.delay + shifts))

    @cached_property
    def _nodes(self) -> Places:
        return _nodes_of(self, self.grid)

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self._order.observations)

    def _maps(self, sources: Indices) -> Floats:
        maps = self._fit.field.maps(self._order.sources(sources), self._nodes)
        return maps.reshape(-1, *self.grid.shape)

    def _at_nodes(self, sources: Indices) -> Pairs:
        return Pairs.every(self._order.sources(sources), self._nodes)

    def _source_blocks(self) -> list[Indices]:
        every, step = np.arange(len(self.sources)), max(1, _BLOCK // self.grid.size)
        return np.split(every, every[step::step])

    def _empty_cube(self) -> Floats:
        require_memory(
            8.0 * len(self.sources) * self.grid.size,
            f"a cube of {len(self.sources):,} sources on {self.grid.size:,} nodes",
            "raise spacing, or take it a part at a time from blocks()",
        )
        return np.empty((len(self.sources), *self.grid.shape))

    def _prediction(
        self, queries: Pairs, mean: Floats, uncertainty: Floats, std: bool, shape: tuple[int, ...]
    ) -> Prediction:
        mean = mean.reshape(shape)
        sources, receivers = queries.ends()
        time, elevation = None, receivers[:, 2].reshape(shape)
        if self.reference is not None:
            time = mean + reference_times(self.reference, sources, receivers).reshape(shape)
        if std and mean.size and not self.has_std:
            warn(f"this result of {self.method} has no error bars: use cokrige, or bootstrap")
        if not std or (error_bars := self._fit.error_bars) is None:
            return Prediction(mean, None, None, time, elevation)
        variance = error_bars.variance(queries).reshape(shape)
        added, noise, tails = error_bars.noise(queries, uncertainty)
        spread = Spread(variance + added.reshape(shape), noise.reshape(shape), tails)
        pick = spread.half_width(0.95) / NormalDist().inv_cdf(0.975)
        prediction = WithErrorBars(
            mean, np.asarray(np.sqrt(variance)), np.asarray(pick), time, elevation
        )
        prediction._spread = spread
        return prediction


def checked_arguments(result: Result, arguments: Mapping[str, Any]) -> PredictArguments:
    """For the arguments of `Result.predict`, with a warning if they go beyond the picks."""
    asked = PredictArguments(result.picks, result._order, arguments)
    if result._method.grid_bound:
        result._reach.check_grid_bound(asked, result.grid, result.method)
    else:
        result._reach.check_unplaced(asked)
    result._reach.check(asked)
    return asked


def own_queries(result: Result) -> Pairs:
    """The source and the station of each row of the picks."""
    picks = result.picks
    sources = result._order.sources(np.arange(len(picks.sources)))
    return _station_queries(result, sources, picks.source_index, picks.station_index)


def _station_queries(result: Result, sources: Places, source: Indices, station: Indices) -> Pairs:
    present, receiver = renumbered(station)
    receivers = result._order.receivers(present, positions(result.picks.stations)[present])
    return Pairs(source, receiver, sources, receivers)


def starting_field(result: Result) -> GridField | None:
    """The field from which another solve can start, with its layout and factors, if it has one."""
    return field if isinstance(field := result._fit.field, GridField) else None


def before_and_after(result: Result) -> tuple[Floats, Floats]:
    """The residuals of the picks that count, and what the fit leaves of them.

    The fit is taken to within the solver's tolerance, which may cost nothing.
    """
    fitted = result._fit.fitted
    if fitted is None or not result._used.all():
        denoised = result.denoised
    else:
        denoised = result._order.to_rows(fitted, np.nan)
    counted = distinct_rows(result.picks) & np.isfinite(denoised)
    before = np.asarray(result.picks.residual)[counted]
    return before, before - (denoised + result.clock)[counted]


def noise_of(result: Result) -> tuple[Floats, Floats]:
    """For each observation, the scale of its noise and its station's factor in that."""
    misses = result._screened if result._misses.noise is None else result._misses
    assert misses.noise is not None
    assert misses.station_factor is not None
    return misses.noise, misses.station_factor


def _errors(picks: Picks, clocks: Clocks | None) -> Floats:
    return clocks.at(picks.source_index, picks.station_index) if clocks else np.zeros(len(picks))


def mended(picks: Picks, clocks: Clocks | None) -> Picks:
    return with_clocks_mended(picks, _errors(picks, clocks)) if clocks else picks


def mended_scores(result: Result) -> tuple[Floats, Floats]:
    """The `misses` and the `scores` that the picks have once their clocks are mended."""
    size, deviation = result._misses[:2]
    return result._order.to_rows(size, np.nan), result._order.to_rows(size / deviation, np.nan)


def deviations_of(result: Result) -> Floats:
    """The standard deviation of each pick's miss."""
    return result._order.to_rows(result._misses.deviation, np.nan)


def origin_shifts(result: Result) -> Floats:
    """For each of `sources`, how late all its picks are, if that is gross; or else 0."""
    return result._reach.origin_shifts[result._order.source_of]


def clocks_of(result: Result) -> Clocks | None:
    """None if they were not looked for."""
    return result._clocks


def with_clocks(result: Result, clocks: Clocks) -> Result:
    """For screening: a fit that held the clocks for right, with the scores of mended picks."""
    if not clocks.stretches:
        return dataclasses.replace(result, _clocks=clocks)
    order = CanonicalOrder(mended(result.picks, clocks), saved=result._order.state())
    fit = dataclasses.replace(result._fit, misses=None)
    return dataclasses.replace(result, _fit=fit, _order=order, _clocks=clocks)


def hypocentres_of(result: Result) -> Hypocentres | None:
    return result._relocation.hypocentres if result._relocation else None


def earths_part(result: Result) -> Floats:
    """Each observation's residual from the hypocentre and the origin time that were found."""
    listed, relocation = result._order.observations, result._relocation
    return listed.value - (relocation.delays(listed.pairs) if relocation else 0)


def terms_of(result: Result) -> StaticTerms:
    return result._terms


def at_stations(
    result: Result, sources: Places, source: Indices, station: Indices, *, std: bool
) -> Prediction:
    """`Result.predict`, without its checks, for some `sources` at entries of `picks.stations`."""
    queries = _station_queries(result, sources, source, station)
    unstated = np.full(len(source), np.nan)
    return result._prediction(
        queries, result._fit.field.mean(queries), unstated, std, unstated.shape
    )


def field_of(result: Result) -> tuple[Field, ErrorBars | None]:
    return result._fit.field, result._fit.error_bars


def fine_map(result: Result, source: int, grid: Grid) -> tuple[Floats, Floats | None]:
    """One source's residuals on any grid, and their error bars if there are any."""
    queries = Pairs.every(result._order.sources(np.array([source])), _nodes_of(result, grid))
    mean, bars = result._fit.field.mean(queries), result._fit.error_bars
    std = None if bars is None else np.sqrt(bars.variance(queries)).reshape(grid.shape)
    return mean.reshape(grid.shape), std


def _nodes_of(result: Result, grid: Grid) -> Places:
    xyz = np.column_stack([*grid.nodes(), np.full(grid.size, np.nan)])
    return result._order.receivers(np.full(grid.size, -1), xyz)


def on_grid(result: Result, grid: Grid) -> Result:
    """The same fit with other maps, if the method has a field beyond its grid."""
    if grid == result.grid:
        return result
    if result._method.grid_bound:
        raise InputError(
            f"a fit of {result.method} belongs to its grid: for another grid, fit the picks again"
        )
    return dataclasses.replace(result, grid=grid)


def knows_new_sources(result: Result) -> bool:
    return not result._method.grid_bound


def order_of(result: Result) -> CanonicalOrder:
    return result._order


def prepare_solver(
    result: Result,
    queries: Pairs | None,
    tolerance: float,
    max_iterations: int,
    checkpoint: Checkpoint | None,
) -> SolverSetup:
    """The method's solver from one value for each of the result's picks to the queries or maps."""
    order, used = result._order, result._used
    observation = order.to_rows(np.where(used, np.cumsum(used) - 1, -1), -1)
    plan = SolverPlan(
        len(result.picks), order.rows[used], observation, order.observations[used],
        order.sources(np.arange(len(result.sources))), result._nodes, queries, tolerance,
        max_iterations, checkpoint,
    )  # fmt: skip
    return result._method.prepare(result._fit, plan)


def unchanged_by(result: Result, grid: Grid, options: Mapping[str, Any]) -> Result | None:
    """The result on this grid, if a prepared solver with these options can carry on from it."""
    fit = result._method.unchanged(result._fit, options)
    return fit and dataclasses.replace(result, _fit=fit, grid=grid)
