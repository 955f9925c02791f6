"""Take from results only what a figure needs, so that no whole cube is ever formed."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ttfill._data.picks import Picks, distances
from ttfill._results.result import Result
from ttfill._results.results import Results as Fitted
from ttfill._utils import checks
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError
from ttfill.operators.layout import energy_order
from ttfill.plots.canvas import View, literal, view_of

Results: TypeAlias = Result | Iterable[Result] | Mapping[str, Result]

_MOST_SOURCES = 100
_MOST_VALUES = 400_000


def labelled(results: Results) -> list[tuple[str, Result]]:
    """Each result with its key in a mapping, or else with its method and phase."""
    if isinstance(results, Fitted):
        results = results.values()
    if isinstance(results, Mapping):
        pairs = list(results.items())
    else:
        listed = [results] if isinstance(results, Result) else results
        pairs = [(r.method + (f", {r.phase}" if r.phase else ""), r) for r in listed]
    if not pairs:
        raise InputError("results is empty, so there is nothing to draw")
    return [(literal(label), result) for label, result in pairs]


def comparable(results: Results) -> list[tuple[str, Result]]:
    """`labelled` results, which must share their sources and grid."""
    pairs = labelled(results)
    name, first = pairs[0]
    for label, result in pairs:
        if result.grid != first.grid or not np.array_equal(result.sources, first.sources):
            raise InputError(f"{name} and {label} differ in their sources or grid")
    return pairs


def find_source(result: Result, source: Any) -> int:
    """The position of a named source in the result."""
    index = result.picks.sources.find([source]).item()
    if index < 0:
        raise InputError(f"source {source!r} is not in the result")
    return int(index)


def sources_by_picks(result: Result) -> Indices:
    """The sources that have picks, from the worst recorded to the best."""
    sources, counts = np.unique(result.picks.source_index, return_counts=True)
    return sources[np.argsort(counts, kind="stable")]


def sample_sources(result: Result) -> tuple[Indices, str]:
    """Sources in the paper's order, evenly thinned if there are many; and words for how many."""
    total = len(result.sources)
    order = energy_order(result.picks.source_index, residuals(result), total)
    most = min(max(_MOST_VALUES // result.grid.size, 4), _MOST_SOURCES)
    if total <= most:
        return order, f"{total} source{'s' * (total > 1)}"
    return order[(2 * np.arange(most) + 1) * total // (2 * most)], f"{most} of {total:,} sources"


def residuals(result: Result) -> Floats:
    """The picks' residuals, which a result always has."""
    return np.asarray(result.picks.residual)


def time_and_distance(picks: Picks) -> Floats:
    """Each pick's distance and travel time, or what stands in for them."""
    across = picks.x if picks.source_x is None else distances(picks)
    return np.array([across, picks.residual if picks.travel_time is None else picks.travel_time])


def time_and_distance_names(picks: Picks) -> tuple[str, str]:
    across = "the station's x" if picks.source_x is None else "distance"
    return across, "residual" if picks.travel_time is None else "travel time"


def view_of_survey(picks: Picks) -> View:
    """All the stations that have picks, and their sources."""
    stations = picks.stations[np.unique(picks.station_index)]
    sources = picks.sources[np.unique(picks.source_index)]
    return view_of(np.append(stations.x, sources.x), np.append(stations.y, sources.y))


def checked_truth(result: Result, truth: ArrayLike) -> Floats:
    """`truth` as a finite cube of the result's shape."""
    cube = checks.floats("truth", truth)
    if cube.shape != (shape := (len(result.sources), *result.grid.shape)):
        raise InputError(f"truth must have the shape (source, y, x) = {shape}, not {cube.shape}")
    checks.require("truth", cube, np.isfinite(cube), "finite")
    return cube


def mean_square_error(result: Result, truth: Floats) -> Floats:
    """The (y, x) mean over all sources, taken a block of them at a time."""
    sources = np.arange(len(truth))
    blocks = np.array_split(sources, min(truth.size // _MOST_VALUES + 1, sources.size))
    total = sum(((result.block(rows).residual - truth[rows]) ** 2).sum(axis=0) for rows in blocks)
    return np.asarray(total / sources.size)
