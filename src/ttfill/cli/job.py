"""The job that a command's options describe."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import ttfill
from ttfill._api.fitting import usual_phases
from ttfill._api.interpolation import default_grid
from ttfill._data.repeats import distinct_rows, later_arrivals
from ttfill._data.residuals import Model
from ttfill._data.sites import positions
from ttfill._methods.registry import METHODS
from ttfill._results.fit_files import is_netcdf
from ttfill._results.hypocentres import hypocentre_columns
from ttfill._results.result import before_and_after, clocks_of, hypocentres_of, on_grid
from ttfill._utils.executors import Counted, dask_executor
from ttfill._utils.files import atomic, require_writable
from ttfill._utils.forks import cached_property
from ttfill._utils.messages import first_few
from ttfill._utils.statistics import robust_spread
from ttfill.cli import console
from ttfill.cli.options import SHARED
from ttfill.errors import InputError, warn
from ttfill.io.reading.inputs import paths_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Job:
    """What to read, and how to interpolate it. Files are read when they are first needed."""

    paths: tuple[Path, ...]
    stations: Path | None
    sources: Path | None
    weight_classes: bool
    columns: dict[str, str]
    phase_names: tuple[str, ...]
    model: Path | None
    crs: str | None
    region: list[float] | None
    degrees: bool
    spacing: list[float] | None
    scheduler: str | None
    parameters: dict[str, Any]
    executor: Counted | None = None

    @property
    def inputs(self) -> list[Path | None]:
        return [*paths_in(self.paths), *paths_in([self.stations, self.sources]), self.model]

    @cached_property
    def saved(self) -> ttfill.Results | None:
        """The fit, if that is what was given in place of picks."""
        if not any(map(is_netcdf, self.paths)):
            return None
        if len(self.paths) > 1:
            raise InputError("a saved fit must be the only file in place of PICKS")
        reading = ("stations", "sources", "weight_classes", "columns", "model", "crs")
        _refuse_with_a_fit([name for name in reading if getattr(self, name)])
        return ttfill.load(self.paths[0], threads=self.parameters.get("threads"))

    @cached_property
    def picks(self) -> ttfill.Picks:
        if self.saved is not None:
            return self.saved.picks
        return ttfill.read_picks(
            self.paths,
            stations=self.stations,
            sources=self.sources,
            columns=self.columns,
            weight_classes=self.weight_classes,
        ).projected(self.crs)

    @cached_property
    def reference(self) -> Model:
        if self.saved is not None:
            return self.saved.model
        return None if self.model is None else ttfill.read_model(self.model)

    @cached_property
    def phases(self) -> list[Any]:
        asked = list(dict.fromkeys(self.phase_names))
        if self.saved is not None:
            return asked or list(self.saved)
        return asked or usual_phases(self.picks, with_model=self.model is not None)

    def grid(self, *methods: str | None) -> ttfill.Grid:
        """The grid that the options describe for these methods. None is the default method."""
        region = self.region
        if self.saved is not None and region is None and self.spacing is None:
            return next(iter(self.saved.values())).grid
        if self.degrees:
            if region is None or self.picks.projection is None:
                raise InputError("--degrees needs --region, and picks in degrees or --crs")
            west, east, south, north = region
            if not -90 <= south <= north <= 90:
                raise InputError("--region with --degrees is west/east/south/north, latitudes last")
            east += 360 * (east < west)  # across the date line
            lattice = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
            x, y = self.picks.projection.forward(*lattice)
            region = [x.min(), x.max(), y.min(), y.max()]
        elif region is not None and self.picks.lon is not None and self.picks.lat is not None:
            west, east, south, north = region
            if (
                east - west < 20
                and west <= np.median(self.picks.lon) <= east
                and south <= np.median(self.picks.lat) <= north
            ):
                warn("--region is read in km; if it is in degrees, add --degrees")
        return default_grid(self.picks, filter(None, methods), region, self.spacing)

    @contextlib.contextmanager
    def on_cluster(self) -> Iterator[None]:
        """Hold the scheduler's `executor` for a whole command, and say if it stayed idle."""
        if self.scheduler is None:
            yield
            return
        with dask_executor(self.scheduler) as cluster:
            self.executor = Counted(cluster)
            yield
        if not self.executor.jobs:
            warn(
                "--scheduler was not used, since this job has nothing to send: a cluster takes "
                "folds, bootstrap draws, volumes, and the error bars of cokriging"
            )

    def solve(
        self, method: str | None, phases: list[Any], grid: ttfill.Grid | None = None
    ) -> ttfill.Results:
        """One result for each phase, and a line about each. The default grid is `self.grid`."""
        if self.saved is None:
            results = self._fit(method or "cokrige", phases, grid)
        else:
            results = self._take(method, phases, grid)
        for result in results.values():
            console.say(_summary(result))
        if (clocks := clocks_of(first := next(iter(results.values())))) and clocks.stretches:
            names = first.picks.stations.name[sorted({own.station for own in clocks.stretches})]
            console.say(f"corrected the clocks of {first_few(names)}: see ttfill screen")
        if hypocentres_of(first):
            console.say(_summary_of_moves(first))
        return results

    def _fit(self, method: str, phases: list[Any], grid: ttfill.Grid | None) -> ttfill.Results:
        for name in self.parameters.keys() - {"seed", "relocate", *METHODS[method].options}:
            raise InputError(f"--{name.replace('_', '-')} is no option of {method}: see --method")
        picks, grid = self.picks, grid or self.grid(method)
        offered = {"executor": self.executor, **self.parameters}
        options = {k: v for k, v in offered.items() if k in METHODS[method].options}
        options["relocate"] = self.parameters.get("relocate")
        return ttfill.fit(
            picks, grid, method=method, phase=phases, reference=self.reference, **options
        )

    def _take(
        self, method: str | None, phases: list[Any], grid: ttfill.Grid | None
    ) -> ttfill.Results:
        assert self.saved is not None
        by_name = {str(phase): result for phase, result in self.saved.items()}
        other_method = method not in (None, next(iter(by_name.values())).method)
        _refuse_with_a_fit([*self.parameters.keys() - {"threads"}, *["method"] * other_method])
        if lacking := [phase for phase in phases if str(phase) not in by_name]:
            raise InputError(
                f"{self.paths[0]} has no fit of {lacking[0]}, only of {', '.join(by_name)}"
            )
        grid = grid or self.grid()
        results = [on_grid(by_name[str(phase)], grid) for phase in phases]
        return ttfill.Results({r.phase: r for r in results}, self.picks, self.reference)


def _refuse_with_a_fit(options: list[str]) -> None:
    if options:
        flag = "--" + options[0].replace("_", "-").replace("columns", "column")
        raise InputError(f"{flag} cannot change a saved fit: give it to ttfill fit, with the picks")


def require_different(outputs: dict[str, Path | None]) -> None:
    """Raise if two outputs are one file. The keys are the flags that name them."""
    given = [path.resolve() for path in outputs.values() if path is not None]
    if len(set(given)) < len(given):
        *others, last = outputs
        raise InputError(f"{', '.join(others)} and {last} must be different files")


def job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options, gathered into its first argument."""
    own = list(getattr(command, "__click_params__", []))
    names = {option.name for option in own}

    @functools.wraps(command, updated=())
    def gather(**given: Any) -> None:
        fields = {f.name: given.pop(f.name) for f in dataclasses.fields(Job) if f.name in given}
        parameters = {k: v for k, v in given.items() if k not in names and v is not None}
        with (job := Job(**fields, parameters=parameters)).on_cluster():
            command(job, **{name: given[name] for name in names})

    for option in reversed(SHARED):
        option(gather)
    gather.__click_params__ += own  # type: ignore[attr-defined]
    return gather


def check_figure(path: Path | None, inputs: list[Path | None]) -> None:
    """Raise now if the figure could not be saved later."""
    if path is not None:
        from matplotlib.backend_bases import FigureCanvasBase

        require_writable(path, inputs)
        if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(
                f"cannot tell the format of {path}: end its name in .png, .pdf or .svg"
            )


def save_figure(figure: "Figure", path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


def _summary(result: ttfill.Result) -> str:
    picks = result.picks
    sources, stations = (len(np.unique(i)) for i in (picks.source_index, picks.station_index))
    unit = " uncertainties" if result.parameters.get("weighted") else " s"
    misfit = f"; misfit {result.misfit:.5g}{unit}" if "weighted" in result.parameters else ""
    counted, later = distinct_rows(picks), later_arrivals(picks)
    counts = {
        "picks": len(picks),
        "copies": np.sum(~counted & ~later),
        "later arrivals": later.sum(),
    }
    counts = {name: count for name, count in counts.items() if count}
    counts |= {"sources": sources, "stations": stations, "outliers": result.outliers.sum()}
    before, after = map(robust_spread, before_and_after(result))
    return (
        f"{'' if result.phase is None else f'{result.phase}: '}"
        f"{', '.join(f'{name} {count:,}' for name, count in counts.items())}; "
        f"residual spread {before:.3g} s before, {after:.3g} s after; "
        f"{result.method} {result.message}{misfit}"
    )


def _summary_of_moves(result: ttfill.Result) -> str:
    found, sources = hypocentre_columns(result), result.picks.sources
    moved, fixed = found["std_x"] > 0, sources.fixed == 1
    steps = np.column_stack([found["x"], found["y"], found["depth"]]) - positions(sources)
    said = f"relocated {moved.sum():,} of {len(moved):,} sources, "
    said += f"by a median of {np.median(np.linalg.norm(steps[moved], axis=1)):.2g} km"
    stayed = {"fixed": fixed.sum(), "with too few picks or no depth": np.sum(~moved & ~fixed)}
    return said + "".join(f"; {count:,} stay, {why}" for why, count in stayed.items() if count)
