"""Write a locator's corrections: static terms, or volumes over source positions."""

from pathlib import Path

import numpy as np

from ttfill._data.picks import files_of
from ttfill._results import dataset
from ttfill._results.corrections import Corrections, batches, stations_of, term_columns, volume_of
from ttfill._utils import checks, progress
from ttfill._utils.files import Inputs, PathLike, atomic, require_disk, require_writable
from ttfill._utils.netcdf_files import created
from ttfill.errors import InputError, warn
from ttfill.io import delimited, netcdf, time_grids
from ttfill.reference.curve import Curve

FORMATS = ("csv", "locdelay", "netcdf", "nll")
_SUFFIXES = {".csv": "csv", ".nc": "netcdf", ".nc4": "netcdf"}
_FIELDS = {  # with their names in a Prediction
    "correction": ("residual", "time to add to the reference time"),
    "std": ("std", "standard deviation of the correction"),
    "travel_time": ("travel_time", "corrected travel time"),
}


def write_corrections(
    corrections: Corrections,
    path: PathLike,
    *,
    format: str | None = None,
    std: bool = True,
    inputs: Inputs = (),
) -> list[Path]:
    """Write static terms, or each station's corrections over a volume.

    Parameters
    ----------
    corrections : Corrections
    path : path
        For "nll", the root of the files' names.
    format : {"csv", "locdelay", "netcdf", "nll"}, optional
        Static terms as a table or as NonLinLoc's LOCDELAY lines; volumes as NetCDF or as
        NonLinLoc's time grids. By default, what the name ends in: .csv or .nc.
    std : bool
        Whether NetCDF volumes get error bars.
    inputs : paths, optional
        Files that must not be replaced, besides those that the picks were read from.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> ttfill.write_corrections(ttfill.corrections(picks), "terms.csv")
    [PosixPath('terms.csv')]
    """
    inputs = [*inputs, *files_of(corrections.results.picks)]
    format = corrections_format(path, format, inputs)
    if format == "nll":
        return time_grids.write_grids(corrections, Path(path), inputs)
    if format == "netcdf":
        _write_volumes(corrections, path, checks.flag("std", std), inputs)
        return [Path(path)]
    if any(isinstance(result.reference, Curve) for result in corrections.results.values()):
        warn(
            "these terms are relative to a curve that was fitted to the picks. For a locator, fit "
            "against its own velocity model (reference=, or --model)"
        )
    if format == "csv":
        delimited.write_table(path, term_columns(corrections), inputs=inputs)
    else:
        time_grids.write_delays(corrections, Path(path), inputs)
    return [Path(path)]


def corrections_format(path: PathLike, format: str | None, inputs: Inputs) -> str:
    """Raise now if `write_corrections` would refuse this path later."""
    if (format := format or _SUFFIXES.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"cannot tell the format of {path}: end its name in .csv or .nc, or give the format"
        )
    checks.choice("format", format, FORMATS)
    require_writable(time_grids.control_path(Path(path)) if format == "nll" else path, inputs)
    return format


def _write_volumes(corrections: Corrections, path: PathLike, std: bool, inputs: Inputs) -> None:
    """Fields of (phase, station, depth, y, x). A phase has NaN where it was never picked."""
    results, volume = list(corrections.results.values()), volume_of(corrections)
    stations, phases = stations_of(corrections), list(corrections.results)
    names = ["correction", *dataset.field_names(results, std)[1:]]
    size = 4.0 * len(names) * len(phases) * len(stations) * np.prod(volume.shape)
    require_disk(path, size, "raise cell or shrink volume")
    axes, done = ("phase", "station", "depth", "y", "x"), 0
    with atomic(path, inputs) as scratch, created(scratch) as file:
        title = {"title": "Travel-time corrections", "ttfill_content": "corrections"}
        file.setncatts(dataset.global_attributes(results, by_phase=True) | title)
        attributes = {n: {"long_name": _FIELDS[n][1], "units": "s"} for n in names}
        netcdf.define(file, axes, _coordinates(corrections), attributes, "f4")
        for phase, some, found in batches(corrections, volume.nodes(), std=std):
            recording = np.isin(some, corrections.results[phase].picks.station_index)
            at = phases.index(phase), slice(*np.searchsorted(stations, [some[0], some[-1] + 1]))
            for name in names:
                values = np.where(recording[:, None], getattr(found, _FIELDS[name][0]), np.nan)
                file[name][at] = values.reshape(-1, *volume.shape).transpose(0, 3, 2, 1)
            done += len(some)
            progress.report(f"Writing {Path(path).name}", done, len(phases) * len(stations))


def _coordinates(corrections: Corrections) -> dict[str, dataset.Variable]:
    picks, (x, y, depth) = corrections.results.picks, volume_of(corrections).axes
    stations = picks.stations[stations_of(corrections)]
    phases = np.array([str(phase or "") for phase in corrections.results])
    down = {"long_name": "source depth", "units": "km", "positive": "down", "axis": "Z"}
    return {
        "phase": dataset.Variable(("phase",), phases, {"long_name": "phase"}),
        "depth": dataset.Variable(("depth",), depth, down),
        **dataset.site_coordinates("station", stations, "elevation"),
        **dataset.map_coordinates(x, y, picks.projection),
    }
