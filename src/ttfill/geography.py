"""Longitude and latitude to kilometres on a map, and back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ttfill._utils import checks
from ttfill._utils.types import Floats
from ttfill.errors import InputError, warn

__all__ = ["Projection"]

_KILOMETRE = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
# This far from its centre, the local projection stretches distances by 1%.
_LOCAL_REACH_KM = 1560
KM_PER_DEGREE = 111.19


class Projection:
    """A map projection from WGS 84 degrees to x and y in km.

    Parameters
    ----------
    crs : str, int or pyproj.CRS
        A projected coordinate system, such as ``"EPSG:32610"``, in any unit and axis order.

    Attributes
    ----------
    crs : pyproj.CRS
        That system, with x as its first axis and both axes in km.

    Examples
    --------
    >>> ttfill.geography.Projection("EPSG:32610")
    <Projection: WGS 84 / UTM zone 10N in km>
    """

    def __init__(self, crs: Any) -> None:
        import pyproj

        try:
            given = pyproj.CRS.from_user_input(crs).to_2d()
            if not given.is_projected:
                raise InputError(
                    f"crs must be a projected system, such as a UTM zone, but {given.name!r} is "
                    f"a {given.type_name}; leave crs out for a local projection"
                )
            self.crs: pyproj.CRS = pyproj.CRS.from_json_dict(_in_kilometres(given.to_json_dict()))
            self._transformer = pyproj.Transformer.from_crs("EPSG:4326", self.crs)
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"crs {crs!r} is unknown or cannot be used ({error})") from None

    @classmethod
    def local(cls, lon: ArrayLike, lat: ArrayLike) -> "Projection":
        """The azimuthal equidistant projection about the middle of the distinct points.

        Distances are true to 0.01% within 150 km of the centre, and to 0.1% within 490 km.
        Points with a NaN coordinate are unknown, and play no part.

        Parameters
        ----------
        lon, lat : array
            Degrees.

        Returns
        -------
        Projection

        Examples
        --------
        >>> ttfill.geography.Projection.local([10.0, 10.2], [45.0, 45.1]).crs.is_projected
        True
        """
        lon, lat = _degrees(lon, lat)
        known = ~np.isnan(lon + lat)
        if not known.any():
            raise InputError("a local projection needs at least one point with lon and lat")
        places = np.unique(lon[known] + 1j * lat[known])
        centre_lon, centre_lat = _centre(places.real, places.imag)
        projection = cls(
            {"proj": "aeqd", "lon_0": centre_lon, "lat_0": centre_lat, "datum": "WGS84"}
        )
        reach = np.hypot(*projection.forward(places.real, places.imag)).max()
        if reach > _LOCAL_REACH_KM:
            warn(
                f"positions lie up to {reach:,.0f} km from their centre, where a flat map "
                "stretches distances by more than 1%; check them for a wrong sign or a 0, 0"
            )
        return projection

    def forward(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """x and y in km. Longitudes may run from -180 to 180 or from 0 to 360; NaN gives NaN.

        Parameters
        ----------
        lon, lat : array

        Returns
        -------
        x, y : array

        Examples
        --------
        >>> np.round(ttfill.geography.Projection("EPSG:32610").forward(-123, 46))
        array([ 500., 5094.])
        """
        lon, lat = _degrees(lon, lat)
        return self._transform(lat, lon, "FORWARD", "lat, lon")  # EPSG:4326 puts latitude first.

    def inverse(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Longitude, from -180 to 180, and latitude. NaN gives NaN.

        Parameters
        ----------
        x, y : array
            Km.

        Returns
        -------
        lon, lat : array

        Examples
        --------
        >>> np.round(ttfill.geography.Projection("EPSG:32610").inverse(500, 5094))
        array([-123.,   46.])
        """
        lat, lon = self._transform(*_pair(x=x, y=y), "INVERSE", "x, y")
        return lon, lat

    def _transform(self, a: Floats, b: Floats, direction: str, names: str) -> tuple[Floats, Floats]:
        known = ~(np.isnan(a) | np.isnan(b))
        moved = np.where(known, self._transformer.transform(a, b, direction=direction), np.nan)
        failed = known & ~np.isfinite(moved).all(axis=0)
        if failed.any():
            raise InputError(
                f"{names} = {a[failed][0]:g}, {b[failed][0]:g} is outside the domain "
                f"of the projection {self.crs.name!r}"
            )
        return moved[0], moved[1]

    def __repr__(self) -> str:
        return f"<Projection: {self.crs.name}>"


def _pair(**coordinates: ArrayLike) -> tuple[Floats, Floats]:
    first, second = (checks.floats(name, value) for name, value in coordinates.items())
    try:
        first, second = np.broadcast_arrays(first, second)
    except ValueError:
        raise InputError(
            f"{' and '.join(coordinates)} must match in shape, not {first.shape} and {second.shape}"
        ) from None
    return first, second


def _degrees(lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    lon, lat = _pair(lon=lon, lat=lat)
    checks.require("lat", lat, ~(np.abs(lat) > 90), "from -90 to 90 (are lon and lat swapped?)")
    checks.require("lon", lon, ~(np.abs(lon) > 360), "from -360 to 360")
    return lon, lat


def _centre(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The mean direction from the Earth's centre, which knows nothing of date line or poles."""
    lon, lat = np.radians(lon), np.radians(lat)
    directions = np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    # Rounding makes one place of 190° and -170°. Adding zero makes one number of -0.0 and 0.0.
    x, y, z = np.unique(directions.round(9) + 0.0, axis=0).mean(axis=0).round(8) + 0.0
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(4)
    return float(centre[0]), float(centre[1])


def _in_kilometres(crs: dict[str, Any]) -> dict[str, Any]:
    """The PROJJSON of a projected system, rewritten with x first and lengths in km."""
    if crs["type"] == "BoundCRS":
        return crs | {"source_crs": _in_kilometres(crs["source_crs"])}
    axes = [axis | {"unit": _KILOMETRE} for axis in crs["coordinate_system"]["axis"]]
    # On a polar map both axes point north or south, and only their names tell them apart.
    if axes[1]["direction"] in ("east", "west") or axes[0]["name"].lower() == "northing":
        axes.reverse()
    conversion = _anonymous(crs["conversion"])
    conversion["parameters"] = [_offset_in_km(item) for item in conversion.get("parameters", [])]
    name = conversion["method"]["name"] if crs["name"] == "unknown" else crs["name"]
    return _anonymous(crs) | {
        "name": name.removesuffix(" in km") + " in km",
        "conversion": conversion,
        "coordinate_system": {"subtype": "Cartesian", "axis": axes},
    }


def _offset_in_km(parameter: dict[str, Any]) -> dict[str, Any]:
    """A false easting or northing in km, since CF reads it in the unit of the axes."""
    if not any(word in parameter["name"].lower() for word in ("easting", "northing")):
        return parameter
    unit = parameter["unit"]
    metres = parameter["value"] * (1 if unit == "metre" else unit["conversion_factor"])
    return parameter | {"value": metres / 1000, "unit": _KILOMETRE}


def _anonymous(part: dict[str, Any]) -> dict[str, Any]:
    """Without its EPSG code, which would lead readers back to the original unit."""
    return {key: value for key, value in part.items() if key not in ("id", "ids")}


def great_circle(lon: Floats, lat: Floats, other_lon: Floats, other_lat: Floats) -> Floats:
    """Km on a sphere, by the haversine: a rough distance, for checks before any projection."""
    east, north = np.radians(other_lon - lon) / 2, np.radians(other_lat - lat) / 2
    parallels = np.cos(np.radians(lat)) * np.cos(np.radians(other_lat))
    sine = np.sqrt(np.clip(np.sin(north) ** 2 + parallels * np.sin(east) ** 2, 0, 1))
    return np.asarray(2 * KM_PER_DEGREE * np.degrees(np.arcsin(sine)))
