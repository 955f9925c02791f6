"""Rough distances on the globe, for checks that come before any projection."""

import numpy as np

from ttfill._utils.types import Floats

KM_PER_DEGREE = 111.19


def great_circle(lon: Floats, lat: Floats, other_lon: Floats, other_lat: Floats) -> Floats:
    """Km along a great circle, by the haversine."""
    east, north = np.radians(other_lon - lon) / 2, np.radians(other_lat - lat) / 2
    parallels = np.cos(np.radians(lat)) * np.cos(np.radians(other_lat))
    sine = np.sqrt(np.clip(np.sin(north) ** 2 + parallels * np.sin(east) ** 2, 0, 1))
    return np.asarray(2 * KM_PER_DEGREE * np.degrees(np.arcsin(sine)))
