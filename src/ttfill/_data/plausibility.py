"""Catching travel times and positions that no Earth would give, and naming the likely mistake.

A mistake is named by undoing it: if the times then follow the distances much better, it was made.
Only what is certain is refused, since every result holds in any consistent units.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttfill._data.picks import Picks
from ttfill._data.sites import Sites, positions
from ttfill._utils.grouping import every_nth_key
from ttfill._utils.statistics import robust_spread
from ttfill._utils.types import Floats, Indices
from ttfill.errors import InputError, warn
from ttfill.geography import great_circle

_SLOWEST, _FASTEST = 0.06, 20.0  # km/s: S in soft soil, and P that has crossed the mantle
_IMPOSSIBLE = 50.0  # km/s
_LONGEST = 3600.0  # s; no body wave travels for longer
_HIGHEST = 9.0  # km
_FEWEST, _MOST = 12, 4000  # picks that can tell two geometries apart, and that are looked at
_REPEATED = 5  # pairs; fewer may be stray duplicates
_APART = 0.4  # of the spread; S residuals are about 1.7 times those of P, which gives 0.5 or more


class _Spans(NamedTuple):
    """How far each pick's station is from its source, across and up. Unknown heights are zero."""

    distance: Floats
    depth: Floats
    elevation: Floats

    @property
    def length(self) -> Floats:
        return np.hypot(self.distance, self.depth + self.elevation)


def check_times(picks: Picks) -> None:
    """Warn or raise if the travel times of projected picks do not fit their geometry."""
    assert picks.travel_time is not None
    if not picks.travel_time.any():
        raise InputError("all travel times are zero: is this a template for a forward run?")
    picks = _sample(picks)
    times, paths = np.asarray(picks.travel_time), _paths(picks)
    if np.mean(times < 0) > 0.5:
        warn("most travel times are negative: are they residuals, or origin less arrival time?")
    elif not _are_clock_times(times, paths.length, picks.source_index):
        placed = np.isfinite(paths.distance) & (times > 0)
        if placed.any():
            _check_geometry(picks[placed])


def check_residuals(picks: Picks) -> None:
    """Warn if residuals that were given, or their positions, seem to be in mixed units."""
    assert picks.residual is not None
    paths = _paths(picks)
    across = np.hypot(np.ptp(np.asarray(picks.x)), np.ptp(np.asarray(picks.y)))
    reach = np.fmax.reduce(paths.distance, initial=across)
    if 0 < 30 * reach < paths.depth.max():
        warn("source_depth is over 30 times the longest distance: is it in the unit of x and y?")
    elif max(5 * reach, _HIGHEST) < np.ptp(paths.elevation) and reach:
        warn("elevations differ by far more than positions do: are they in metres, beside km?")
    if len(picks) >= _FEWEST and 0 < reach < (spread := robust_spread(picks.residual)) / 2:
        warn(
            f"the residuals, of about {spread:.3g} s, are longer than a wave takes to cross the "
            f"survey's {reach:.3g} km: are they in milliseconds, or x and y in degrees?"
        )


def check_survey(picks: Picks) -> None:
    """Warn of the mistakes that a tomography code's arrays invite, where no times show them."""
    residuals = np.asarray(picks.residual)
    if len(picks) > 1 and not np.ptp(residuals):
        warn("the first residuals are all the same, so nothing was learnt for the later solves")
    if picks.phase is None and (pairs := _pairs_of_two_phases(picks, residuals)):
        warn(
            f"{pairs:,} pairs of a source and a station have picks that disagree: are P and S "
            "in one array? Each phase needs a solver of its own"
        )
    _, depth, elevation = _paths(picks)
    if depth.max() <= 0 and np.median(-depth) > max(elevation.max(), 0):
        warn("the sources lie in the air, above all the stations: depth must be positive downward")


def _pairs_of_two_phases(picks: Picks, residuals: Floats) -> int:
    """How many pairs are repeated, if their picks differ by more than readings of one onset."""
    pair = picks.source_index * len(picks.stations) + picks.station_index
    order = np.argsort(pair, kind="stable")
    gaps = np.diff(residuals[order])[np.diff(pair[order]) == 0]
    spread = robust_spread(residuals - np.median(residuals))
    return len(gaps) if len(gaps) >= _REPEATED and robust_spread(gaps) > _APART * spread else 0


def check_reference(times: Floats, expected: Floats, *, fitted: bool) -> None:
    """Warn or raise if the reference times explain little of the travel times."""
    usual = float(np.median(times))
    ratio = float(np.median(expected)) / usual if usual > 0 else 1.0
    if not fitted and not 0.65 < ratio < 1.5:
        cause = f"the model's times are {ratio:.2g} times those of the picks"
        if not 0.02 < ratio < 50:
            raise InputError(f"{cause}: speeds must be in km/s, lengths in km and times in seconds")
        warn(
            f"{cause}: is it the model of this place, and are the picks "
            "first arrivals with the right labels?"
        )
    elif len(times) >= 2 * _FEWEST and 0 < 0.25 * usual < robust_spread(times - expected):
        warn(
            "the travel times follow distance poorly: are P and S mixed without a phase column, "
            "or do the picks and the positions not belong together?"
        )


def _sample(picks: Picks) -> Picks:
    """Whole sources, evenly spread through the catalogue."""
    return picks[every_nth_key(picks.source_index, -(-len(picks) // _MOST))]


def _paths(picks: Picks) -> _Spans:
    x, y, depth = (axis[picks.source_index] for axis in positions(picks.sources).T)
    east, north, height = (axis[picks.station_index] for axis in positions(picks.stations).T)
    return _Spans(np.hypot(east - x, north - y), np.nan_to_num(depth), np.nan_to_num(height))


def _are_clock_times(times: Floats, length: Floats, source: Indices) -> bool:
    """Whether each source's times start from a moment long before its first arrival."""
    order = np.argsort(source, kind="stable")
    _, starts, counts = np.unique(source[order], return_index=True, return_counts=True)
    if not (enough := counts >= 3).any():
        return False
    first, last, nearest, farthest = (
        extreme.reduceat(values[order], starts)[enough]
        for values in (times, length)
        for extreme in (np.minimum, np.maximum)
    )
    moveout = float(np.median(last - first))
    advice = "subtract each origin time, or give a table of events with their origin times"
    if np.median(first) > max(_LONGEST, 30 * moveout):
        raise InputError(f"these look like clock times, not travel times: {advice}")
    # The nearest station cannot be much later than the moveout's own speed would make it.
    farther = float(np.median(farthest - nearest))
    if not _SLOWEST * moveout < farther < _FASTEST / 2 * moveout:
        return False
    delay = float(np.median(first - nearest * moveout / farther))
    if suspect := delay > max(3 * moveout, 10.0):
        warn(f"arrivals begin about {delay:.0f} s too late. If these are clock times, {advice}")
    return suspect


def _check_geometry(picks: Picks) -> None:
    times, given = np.asarray(picks.travel_time), _paths(picks)
    speed = float(np.median(given.length / times))
    if len(picks) >= _FEWEST:
        mended = {
            mistake: _scatter(times, paths)
            for mistake, paths in _undone_mistakes(picks, given)
            if _SLOWEST < np.median(paths.length / times) < _FASTEST
        }
        scatter, unexplained = _scatter(times, given), np.mean(np.abs(times - np.median(times)))
        mistake = min(mended, key=mended.__getitem__, default="")
        if mistake and mended[mistake] < min(scatter / 2, unexplained / 3):
            message = f"the travel times would fit far better if {mistake}"
            if speed > _IMPOSSIBLE and picks.lon is not None:
                raise InputError(f"{message}. As given, the waves travel at {speed:,.0f} km/s")
            warn(message)
            return
        # Elevations change the times little, so here it takes evidence to stay silent.
        upright = given._replace(elevation=-given.elevation)
        if np.mean(given.elevation < 0) > 0.9 and _scatter(times, upright) < 1.05 * scatter:
            warn("nearly all elevations are negative: on land, they must be positive upward")
    if speed and not _SLOWEST < speed < _FASTEST:
        on_map = picks.lon is None
        if speed > _FASTEST:
            cause = "are lengths in metres, not km?" if on_map else "check the positions' signs."
        else:
            cause = "are the times in milliseconds" + (
                ", or x and y in degrees?" if on_map else "?"
            )
        warn(f"the waves seem to travel at {speed:.3g} km/s: {cause}")
    elif np.median(given.depth) < -max(given.elevation.max(), 0) - 2.0:
        warn("most sources lie above the stations: source_depth must be positive downward")


def _undone_mistakes(picks: Picks, given: _Spans) -> Iterator[tuple[str, _Spans]]:
    """What could have gone wrong, each with the paths as they would be without it."""
    distance, depth, elevation = given
    deep, high = np.abs(depth).max() > 50, np.abs(elevation).max() > 3
    if high:
        yield (
            "the elevations were in metres: give them in km",
            _Spans(distance, depth, elevation / 1e3),
        )
    if deep:
        yield "the depths were in metres: give them in km", _Spans(distance, depth / 1e3, elevation)
    if deep and high:
        in_km = _Spans(distance, depth / 1e3, elevation / 1e3)
        yield "depths and elevations were in metres: give them in km", in_km
    sources, stations = picks.sources[picks.source_index], picks.stations[picks.station_index]
    for mistake, other in _other_distances(sources, stations, distance):
        yield mistake, given._replace(distance=other)


def _other_distances(
    sources: Sites, stations: Sites, distance: Floats
) -> Iterator[tuple[str, Floats]]:
    a, b = (sources.lon, sources.lat), (stations.lon, stations.lat)
    if np.isnan([a, b]).any():
        yield "x and y were in metres, beside depths in km", distance / 1e3
        if np.abs(stations.y).max() <= 90:
            in_degrees = great_circle(sources.x, sources.y, stations.x, stations.y)
            yield "x and y were degrees: call them lon and lat", in_degrees
        return
    either = "of the stations or of the sources"
    yield (
        f"the longitudes {either} had the other sign: west is negative",
        great_circle(*a, -b[0], b[1]),
    )
    yield (
        f"the latitudes {either} had the other sign: south is negative",
        great_circle(*a, b[0], -b[1]),
    )
    yield "the stations' longitudes and latitudes were swapped", great_circle(*a, *b[::-1])
    yield "the sources' longitudes and latitudes were swapped", great_circle(*a[::-1], *b)
    yield "all longitudes and latitudes were swapped", great_circle(*a[::-1], *b[::-1])


def _scatter(times: Floats, paths: _Spans) -> float:
    """The mean miss of the best straight line of time against length, less the worst tenth."""
    design = np.column_stack([np.ones(len(times)), paths.length - np.median(paths.length)])
    kept = np.ones(len(times), bool)
    for _ in range(4):
        miss = np.abs(times - design @ np.linalg.lstsq(design[kept], times[kept], rcond=None)[0])
        kept = miss <= np.quantile(miss, 0.9)
    return float(miss[kept].mean())
