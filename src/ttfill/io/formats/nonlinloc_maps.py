"""NonLinLoc's own map projections, from its x and y in km back to degrees."""

import functools
import math
from collections.abc import Callable
from typing import Any

KM_PER_DEGREE = (math.pi * 6371.0087714 / 180, 10_000 / 90)  # in SIMPLE, since 2017 and before
_AZIMUTHAL = "+proj=aeqd +R=6378137"  # it ignores the ellipsoid that it is given
_ELLIPSOIDS = {
    "WGS-84": "WGS84",
    "GRS-80": "GRS80",
    "WGS-72": "WGS72",
    "Australian": "aust_SA",
    "Krasovsky": "krass",
    "International": "intl",
    "Hayford-1909": "intl",
    "Clarke-1880": "clrk80",
    "Clarke-1866": "clrk66",
    "Airy": "airy",
    "Bessel": "bessel",
    "Hayford-1830": "evrst30",
    "Sphere": "sphere",
}

ToDegrees = Callable[[float, float], tuple[float, float]]


@functools.lru_cache(16)
def to_degrees(transform: str, degree: float) -> ToDegrees | None:
    """The map from x, y to lon, lat that a TRANSFORM line states, if we know its kind."""
    kind, *words = [*transform.split()[1:], ""]
    stated = dict(zip(words[::2], words[1::2], strict=False))
    if kind == "GLOBAL":
        return lambda x, y: (x, y)
    try:
        unrotated, angle = _unrotated(kind, stated, degree), math.radians(float(stated["RotCW"]))
        cosine, sine = math.cos(angle), math.sin(angle)
    except (KeyError, ValueError, RuntimeError):  # pyproj's errors are RuntimeErrors
        return None
    return lambda x, y: unrotated(x * cosine - y * sine, y * cosine + x * sine)


def azimuthal_map(lon: float, lat: float) -> Any:
    """AZIMUTHAL_EQUIDIST about a point, as a pyproj.Proj in km."""
    import pyproj

    return pyproj.Proj(f"{_AZIMUTHAL} +lon_0={lon} +lat_0={lat} +units=km")


def _unrotated(kind: str, stated: dict[str, str], degree: float) -> ToDegrees:
    import pyproj

    lon, lat = float(stated["LongOrig"]), float(stated["LatOrig"])
    if kind == "SIMPLE":

        def simple(x: float, y: float) -> tuple[float, float]:
            here = lat + y / degree
            return lon + x / (degree * math.cos(math.radians(here))), here

        return simple
    ellipsoid = f"+ellps={_ELLIPSOIDS[stated['RefEllipsoid']]}"
    if kind == "LAMBERT":
        first, second = float(stated["FirstStdParal"]), float(stated["SecondStdParal"])
        shape = f"+proj=lcc +lat_1={first} +lat_2={second} {ellipsoid}"
    elif kind == "TRANS_MERC":
        east = float(stated.get("FalseEasting", 500_000)) * int(stated.get("UseFalseEasting", 0))
        shape = f"+proj=tmerc +x_0={east} +k={float(stated.get('ScaleFactor', 1))} {ellipsoid}"
    else:
        shape = {"AZIMUTHAL_EQUIDIST": _AZIMUTHAL}[kind]
    projection = pyproj.Proj(f"{shape} +lon_0={lon} +lat_0={lat} +units=km")
    return lambda x, y: projection(x, y, inverse=True)
