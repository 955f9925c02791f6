"""Figures of picks and results.

Functions that take `ax` draw on it and return it; without one they open a pyplot figure.
`overview`, `comparison`, `screening` and `relocation` return a `Figure`, and need no display.
"""

from ttfill.plots.charts import (
    calibration,
    convergence,
    residuals,
    singular_values,
    times,
    validation,
)
from ttfill.plots.faults import screening
from ttfill.plots.hypocentres import relocation
from ttfill.plots.maps import error_map, geometry, mosaic, source_map, station_terms, std_map
from ttfill.plots.pages import comparison, overview

__all__ = [
    "calibration",
    "comparison",
    "convergence",
    "error_map",
    "geometry",
    "mosaic",
    "overview",
    "relocation",
    "residuals",
    "screening",
    "singular_values",
    "source_map",
    "station_terms",
    "std_map",
    "times",
    "validation",
]
