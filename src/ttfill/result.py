"""What every method returns."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill import checks
from ttfill.checks import Flags, Floats, Indices, Names
from ttfill.errors import InputError, warn
from ttfill.grid import Grid
from ttfill.limits import require_memory
from ttfill.methods.problem import GridField
from ttfill.numbering import Numbering
from ttfill.observations import Fit, Places, Queries, Report
from ttfill.picks import Picks
from ttfill.queries import Request
from ttfill.reduction import farthest, reference_times
from ttfill.sites import some

if TYPE_CHECKING:
    import xarray as xr

    from ttfill.reference import Reference

_BLOCK = 1_000_000  # values


@dataclass(frozen=True)
class Prediction:
    """Arrays of one shape.

    Attributes
    ----------
    residual : array
    std : array or None
        The standard deviation of the field: how well the true residual is known.
    pick_std : array or None
        That of a new pick. It adds the picking noise and, at a new station, its unknown delay.
    travel_time : array or None
        The residual plus the reference time, where there is a reference.
    elevation : array
        The elevation that was used; where none was given, it comes from the nearest stations.
    """

    residual: Floats
    std: Floats | None
    pick_std: Floats | None
    travel_time: Floats | None
    elevation: Floats


class Result(Report):
    """The interpolated residuals of one phase. Maps and error bars are computed on first use.

    Attributes
    ----------
    method : str
    phase : str or None
    grid : Grid
    picks : Picks
        The picks of this phase, projected and with residuals.
    reference : Reference or None
        What was subtracted from the travel times.
    misfit, converged, message, history, parameters, L, R
        As in `Report`.
    """

    method: str
    phase: Any
    grid: Grid
    picks: Picks
    reference: "Reference | None"
    _fit: Fit
    _used: Flags  # the observations that the method was given
    _numbering: Numbering

    def __init__(
        self,
        method: str,
        fit: Fit,
        used: Flags,
        grid: Grid,
        picks: Picks,
        numbering: Numbering,
        reference: "Reference | None",
    ) -> None:
        super().__init__(**vars(fit.report))
        phase = None if picks.phase is None else picks.phase[:1].tolist()[0]
        vars(self).update(method=method, phase=phase, grid=grid, picks=picks, reference=reference)
        vars(self).update(_fit=fit, _used=used, _numbering=numbering)

    def __repr__(self) -> str:
        size = f"{len(self.sources):,} sources on {self.grid.shape[1]} × {self.grid.shape[0]} nodes"
        return f"<Result: {self.method}, {size}, {self.message}>"

    @property
    def sources(self) -> Names:
        """The names of the sources, in order of first appearance."""
        return self.picks.sources.name

    @property
    def has_std(self) -> bool:
        """Whether there are error bars: for cokriging always, otherwise after a bootstrap."""
        return self._fit.spread is not None

    @functools.cached_property
    def values(self) -> Floats:
        """The residuals, as (source, y, x)."""
        cube = self._empty_cube()
        for sources in self._source_blocks():
            cube[sources] = self._maps(sources)
        return cube

    @functools.cached_property
    def std(self) -> Floats | None:
        """The standard deviation of `values`, if there are error bars."""
        if self._fit.spread is None:
            return None
        cube = self._empty_cube()
        variance = self._fit.spread.variance
        for sources in self._source_blocks():
            cube[sources] = np.sqrt(variance(self._at_nodes(sources))).reshape(-1, *self.grid.shape)
        return cube

    @functools.cached_property
    def denoised(self) -> Floats:
        """The field at each row of `picks`; NaN for those that were left out."""
        mean = self._fit.field.mean(self._numbering.observations.queries)
        return self._numbering.to_rows(np.where(self._used, mean, np.nan))

    @functools.cached_property
    def outliers(self) -> Flags:
        """Which rows of `picks` were taken for outliers, and have next to no weight."""
        flags = np.zeros(len(self.picks), bool)
        if self._fit.outliers is not None:
            flags[self._used] = self._fit.outliers
        return self._numbering.to_rows(flags)

    def predict(
        self,
        source: ArrayLike,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        station: ArrayLike | None = None,
        std: bool = False,
        **details: ArrayLike | None,
    ) -> Prediction:
        """The residual of any source at any station or position. The arguments broadcast.

        Parameters
        ----------
        source, station : names
            Known ones need no position, and a known station keeps its own delay.
        x, y : array, optional
        std : bool
            Whether to compute the error bars.
        **details
            ``lon, lat, elevation`` of the receiver; ``source_x, source_y`` or ``source_lon,
            source_lat``, and ``source_depth``, with which cokriging predicts for a new source;
            and the ``uncertainty`` of the new pick, which defaults to the station's usual one.
        """
        checks.known_options("predict", details, _DETAILS)
        arguments = {"source": source, "station": station, "x": x, "y": y, **details}
        request = Request(self.picks, self._numbering, arguments)
        self._check_reach(request)
        mean = self._fit.field.mean(request.queries)
        return self._prediction(request.queries, mean, request.uncertainty, std, request.shape)

    def block(self, sources: ArrayLike, std: bool = False) -> Prediction:
        """The maps of some sources, counted from 0, as (source, y, x)."""
        entries = checks.indices("sources", sources, len(self.sources))
        if not entries.size:
            raise InputError("sources is empty")
        mean = self._maps(entries)
        unstated = np.full(mean.size, np.nan)
        return self._prediction(self._at_nodes(entries), mean, unstated, std, mean.shape)

    def blocks(self, std: bool = False) -> Iterator[tuple[Indices, Prediction]]:
        """All the maps, a few sources at a time, for grids too large to hold whole."""
        for sources in self._source_blocks():
            yield sources, self.block(sources, std)

    def to_xarray(self, std: bool = False) -> "xr.Dataset":
        """The maps as a labelled data set, with error bars if asked for."""
        from ttfill.labelled import to_dataset

        return to_dataset(self, std=std)

    @functools.cached_property
    def _nodes(self) -> Places:
        xyz = np.column_stack([*self.grid.nodes(), np.full(self.grid.size, np.nan)])
        return self._numbering.receivers(np.full(self.grid.size, -1), xyz)

    @functools.cached_property
    def _farthest_pick(self) -> float:
        return farthest(*self._numbering.observations.queries.ends())

    def _maps(self, sources: Indices) -> Floats:
        maps = self._fit.field.maps(self._numbering.sources(sources), self._nodes)
        return maps.reshape(-1, *self.grid.shape)

    def _at_nodes(self, sources: Indices) -> Queries:
        return Queries.every(self._numbering.sources(sources), self._nodes)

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

    def _check_reach(self, request: Request) -> None:
        queries = request.queries
        if self.reference is not None and farthest(*queries.ends()) > 2 * self._farthest_pick:
            warn(
                "some predictions are over twice as far from their source as any pick; "
                "their error bars leave out the error of the reference time"
            )
        if isinstance(self._fit.field, GridField):
            if request.strangers.size:
                raise InputError(
                    f"{self.method} knows nothing of source {some(request.strangers)}; "
                    "cokrige can predict for a new source from its position"
                )
            picked = np.isin(queries.sources.known, self._numbering.observations.source)
            if not picked.all():
                warn(f"{self.method} has nothing to go on for sources without picks; cokrige has")
            outside = ~self.grid.contains(*queries.receivers.xyz.T[:2])[queries.receiver]
            if outside.any():
                warn(f"queries outside the grid get the values of its edge: {outside.sum():,}")
        elif (lost := np.isnan(queries.sources.xyz[queries.sources.known < 0, 0])).any():
            names = some(request.strangers[lost])
            warn(f"sources without picks or position get only what all sources share: {names}")

    def _prediction(
        self, queries: Queries, mean: Floats, uncertainty: Floats, std: bool, shape: tuple[int, ...]
    ) -> Prediction:
        mean = mean.reshape(shape)
        field = pick = time = None
        if std and (spread := self._fit.spread) is not None:
            variance = spread.variance(queries)
            field = np.sqrt(variance).reshape(shape)
            pick = np.sqrt(variance + spread.noise(queries, uncertainty)).reshape(shape)
        sources, receivers = queries.ends()
        if self.reference is not None:
            time = mean + reference_times(self.reference, sources, receivers).reshape(shape)
        return Prediction(mean, field, pick, time, receivers[:, 2].reshape(shape))


_DETAILS = (
    *("lon", "lat", "elevation", "uncertainty"),
    *("source_x", "source_y", "source_lon", "source_lat", "source_depth"),
)
