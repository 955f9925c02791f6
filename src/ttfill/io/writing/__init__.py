"""Write results in the format that a file's name asks for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ttfill._data.picks import files_of
from ttfill._results.result import Result
from ttfill._utils import checks, progress
from ttfill._utils.files import Inputs, PathLike, require_writable
from ttfill.errors import InputError
from ttfill.io.formats import netcdf, table
from ttfill.io.writing import filling

FORMATS = ("netcdf", "csv", "pha", "src_rec")
_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".grd": "netcdf", ".csv": "csv", ".pha": "pha"}
_GRID_WRITERS = {"netcdf": netcdf.write_grid, "csv": table.write_grid}


@dataclass(frozen=True)
class Written:
    """What was written. The counts are of picks, and are zero for a grid.

    Attributes
    ----------
    observed, filled : int
    cut_off : int
        Not filled, because the error bar is above `max_std`.
    unpredicted : int
        Not filled, because the method gives no positive time there.
    unsupported : int
        Not filled, because the event has fewer measured picks than `min_picks`.
    station_list : Path or None
        The list that goes with a .pha file, if the input had none that would do.
    by_phase : dict
        For src_rec, which holds one phase a file: the path of each phase.
    """

    path: Path
    format: str
    observed: int = 0
    filled: int = 0
    cut_off: int = 0
    unpredicted: int = 0
    station_list: Path | None = None
    by_phase: dict[str, Path] = field(default_factory=dict, compare=False)
    unsupported: int = 0


def check_output(path: PathLike, inputs: Inputs = (), format: str | None = None) -> str:
    """Raise now if `write` would refuse this path later. Returns the format."""
    require_writable(path, inputs)
    if format is not None:
        return checks.choice("format", format, FORMATS)
    name = Path(path).name.lower()
    if found := _SUFFIXES.get(Path(name).suffix, "src_rec" if "src_rec" in name else None):
        return found
    raise InputError(
        f"cannot tell the format of {path}: end its name in .nc, .csv or .pha, "
        "put src_rec in it, or give the format"
    )


def write(
    results: Result | Iterable[Result] | Mapping[Any, Result],
    path: PathLike,
    *,
    format: str | None = None,
    std: bool = True,
    fill: str = "stations",
    max_std: float | None = None,
    min_picks: int = 4,
    inputs: Inputs = (),
) -> Written:
    """Write a grid, or a catalogue of the observed picks with filled ones among them.

    Parameters
    ----------
    results : Result, or Results or a list with one for each phase of the same picks
    path : path
    format : {"netcdf", "csv", "pha", "src_rec"}, optional
        By default, what the name ends in (.nc, .csv, .pha), or src_rec if it holds that word.
        A src_rec file holds P alone, and S goes beside it, with _S before the name's suffix.
    std : bool
        Whether a grid gets the error bars, if the method has them.
    fill : {"stations", "grid"}
        A catalogue is filled at real stations that missed an event, or at virtual ones on the
        grid's nodes.
    max_std : float, optional
        A catalogue gets no filled pick whose error bar is above this many seconds.
    min_picks : int
        An event with fewer measured picks than this gets no filled ones.
    inputs : paths, optional
        Files that must not be replaced, besides those that the picks were read from.

    Returns
    -------
    Written
        The format, and the counts of observed and filled picks.

    Examples
    --------
    >>> ttfill.write(ttfill.interpolate(picks), "maps.nc").format
    'netcdf'
    """
    phases = _one_survey(results)
    inputs = [*inputs, *files_of(phases[0].picks)]
    format = check_output(path, inputs, format)
    checks.choice("fill", fill, ("stations", "grid"))
    min_picks = checks.count("min_picks", min_picks, least=0)
    if max_std is not None:
        max_std = checks.number("max_std", max_std)
        if format in _GRID_WRITERS:
            raise InputError("max_std cuts off filled picks, so it needs a .pha or src_rec file")
        if not all(result.has_std for result in phases):
            raise InputError(f"max_std needs error bars, which {phases[0].method} has not given")

    task, done, total = f"Writing {Path(path).name}", 0, len(phases) * len(phases[0].sources)

    def advance(sources: int) -> None:
        nonlocal done
        done += sources
        progress.report(task, done, total)

    advance(0)
    if format in _GRID_WRITERS:
        _GRID_WRITERS[format](phases, path, std, inputs, advance)
        return Written(Path(path), format)
    counts = filling.write_catalogue(
        phases, path, format, inputs, advance, fill=fill, max_std=max_std, min_picks=min_picks
    )
    return Written(Path(path), format, **counts)


def _one_survey(results: Any) -> list[Result]:
    results = results.values() if isinstance(results, Mapping) else results
    phases: list[Result] = [results] if hasattr(results, "blocks") else list(results)
    if not phases or not all(hasattr(result, "blocks") for result in phases):
        raise InputError("results must be a Result, or a list of them with one for each phase")
    names = [result.phase for result in phases]
    if len(phases) > 1 and (None in names or len(set(names)) < len(names)):
        raise InputError(f"results must be of different phases, not of {names}")
    first = phases[0]
    for other in phases[1:]:
        if not (
            other.grid == first.grid
            and np.array_equal(other.sources, first.sources)
            and np.array_equal(other.picks.stations.x, first.picks.stations.x, equal_nan=True)
        ):
            raise InputError(
                "results must share their grid, sources, stations and projection: "
                "interpolate each phase of the same projected picks on the same grid"
            )
    return phases
