"""The CF names, coordinates and attributes that a Dataset and a NetCDF file share."""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttfill._data.sites import Sites
from ttfill._utils.memory import require_memory
from ttfill._utils.messages import first_few
from ttfill._utils.types import Floats
from ttfill._utils.version import VERSION
from ttfill.errors import InputError, warn
from ttfill.geography import Projection

if TYPE_CHECKING:
    import xarray as xr

    from ttfill._results.result import Result

_ROUGH_TIME = 0.2  # s; a time of zero above a shallow source may come out this far below it
FORMAT_VERSION = 1
DIMENSIONS = ("source", "y", "x")

_LONG_NAMES = {
    "residual": "travel-time residual",
    "std": "standard deviation of the residual",
    "travel_time": "travel time",
}
_EAST, _NORTH, _KM = {"units": "degrees_east"}, {"units": "degrees_north"}, {"units": "km"}


class Variable(NamedTuple):
    """An array with its dimensions and attributes, in the order that xarray takes them."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    attributes: dict[str, Any]


def to_dataset(result: "Result", *, std: bool = False) -> "xr.Dataset":
    """A result's fields as (source, y, x) variables; `std` is among them if asked for and known."""
    import xarray as xr

    if std and not result.has_std:
        raise InputError(f"this result of {result.method} has no error bars: leave out std")
    names = field_names([result], std)
    shape = (len(result.sources), *result.grid.shape)
    require_memory(
        8.0 * len(names) * shape[0] * result.grid.size,
        f"a Dataset of {shape[0]:,} sources on {result.grid.size:,} nodes",
        "write it to a NetCDF file, which takes a block of sources at a time",
    )
    cubes = {name: np.empty(shape) for name in names}
    for rows, fields in field_blocks(result, names):
        for name, values in fields.items():
            cubes[name][rows] = values
    variables = {name: (DIMENSIONS, cubes[name], field_attributes(result, name)) for name in names}
    coords = {name: tuple(variable) for name, variable in coordinates(result).items()}
    return xr.Dataset(variables, coords, global_attributes([result], by_phase=False))


def field_names(results: Sequence["Result"], std: bool) -> list[str]:
    """The fields that any of the results has."""
    present = {
        "residual": True,
        "std": std and any(result.has_std for result in results),
        "travel_time": any(result.reference is not None for result in results),
    }
    return [name for name in present if present[name]]


def field_blocks(result: "Result", names: list[str]) -> Iterator[tuple[slice, dict[str, Floats]]]:
    """The named fields, a block of sources at a time. One that the result lacks is NaN."""
    impossible = np.zeros(len(result.sources), bool)
    for indices, prediction in result.blocks(std="std" in names and result.has_std):
        if prediction.travel_time is not None and "travel_time" in names:
            impossible[indices] = (prediction.travel_time < -_ROUGH_TIME).any(axis=(1, 2))
        unknown = np.broadcast_to(np.nan, prediction.residual.shape)
        fields = {name: getattr(prediction, name) for name in names}
        rows = slice(int(indices[0]), int(indices[-1]) + 1)
        yield rows, {name: unknown if v is None else v for name, v in fields.items()}
    if impossible.any():
        warn(
            "some maps hold negative travel times, so check the origin times and the positions of "
            f"the events {first_few(result.sources[impossible])}"
        )


def field_attributes(result: "Result", name: str) -> dict[str, Any]:
    """The attributes of one of the fields."""
    mapping = {} if result.picks.projection is None else {"grid_mapping": "crs"}
    return {"long_name": _LONG_NAMES[name], "units": "s", **mapping}


def coordinates(result: "Result") -> dict[str, Variable]:
    """The axes, where the sources are, and for a projected grid its CRS and its degrees."""
    grid, picks = result.grid, result.picks
    of_sources = site_coordinates("source", picks.sources, "depth")
    return of_sources | map_coordinates(grid.x, grid.y, picks.projection)


def site_coordinates(label: str, sites: Sites, vertical: str) -> dict[str, Variable]:
    """The names of sources or stations, and what is known of their positions."""
    found = {label: Variable((label,), np.asarray(sites.name), {"long_name": label})}
    for axis, values, units in (
        ("x", sites.x, _KM),
        ("y", sites.y, _KM),
        ("lon", sites.lon, _EAST),
        ("lat", sites.lat, _NORTH),
        (vertical, sites.z, _KM),
    ):
        if not np.isnan(values).all():
            attributes = {"long_name": f"{label} {axis}", **units}
            found[f"{label}_{axis}"] = Variable((label,), values.copy(), attributes)
    return found


def map_coordinates(x: Floats, y: Floats, projection: Projection | None) -> dict[str, Variable]:
    found = {}
    for axis, nodes in (("y", y), ("x", x)):
        found[axis] = Variable((axis,), nodes, {"long_name": axis, "axis": axis.upper(), **_KM})
        found[axis].attributes["standard_name"] = f"projection_{axis}_coordinate"
        found[axis].attributes["actual_range"] = nodes[[0, -1]]  # tells GMT that these are nodes
    if projection is not None:
        lon, lat = projection.inverse(*np.meshgrid(x, y))
        found["lon"] = Variable(("y", "x"), lon, {"standard_name": "longitude", **_EAST})
        found["lat"] = Variable(("y", "x"), lat, {"standard_name": "latitude", **_NORTH})
        found["crs"] = Variable((), np.array(0, dtype=np.int32), _grid_mapping(projection.crs))
    return found


def _grid_mapping(crs: Any) -> dict[str, Any]:
    """The CF attributes of a projection, in words that older GDAL and PROJ know too."""
    described = crs.to_json_dict()
    method = described.get("conversion", {}).get("method", {})
    if method.get("id", {}).get("code") == 1125:  # PROJ computes both in the same way
        method |= {
            "name": "Modified Azimuthal Equidistant",
            "id": {"authority": "EPSG", "code": 9832},
        }
        crs = type(crs).from_json_dict(described)
    return {"long_name": "map projection", **crs.to_cf()}


def global_attributes(results: Sequence["Result"], *, by_phase: bool) -> dict[str, Any]:
    """What made the fields. With `by_phase`, JSON is keyed by phase and numbers are lists."""

    def as_json(items: list[Any]) -> str:
        keyed = {str(result.phase): item for result, item in zip(results, items, strict=True)}
        return json.dumps(keyed if by_phase else items[0])

    def as_numbers(items: list[Any], dtype: type[np.generic]) -> Any:
        return np.array(items, dtype=dtype) if by_phase else dtype(items[0])

    attributes = {
        "Conventions": "CF-1.8",
        "title": "Interpolated seismic travel-time residuals",
        "source": f"ttfill {VERSION}",
        "history": f"Interpolated from travel-time picks by ttfill {VERSION}",
        "ttfill_version": VERSION,
        "ttfill_format_version": np.int32(FORMAT_VERSION),
        "method": ", ".join(dict.fromkeys(result.method for result in results)),
        "parameters": as_json([result.parameters for result in results]),
        "misfit": as_numbers([result.misfit for result in results], np.float64),
        "converged": as_numbers([result.converged for result in results], np.int8),
    }
    references = [result.reference for result in results]
    if any(reference is not None for reference in references):
        attributes["reference"] = as_json([None if r is None else r.describe() for r in references])
    if not by_phase and results[0].phase is not None:
        attributes["phase"] = str(results[0].phase)
    return attributes
