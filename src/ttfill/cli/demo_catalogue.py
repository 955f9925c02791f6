"""A small made-up catalogue in degrees, located in 1-D, with the faults that real ones have."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import ttfill
from ttfill._utils.files import atomic
from ttfill.errors import warn
from ttfill.geography import Projection

_EVENTS, _STATIONS = 120, 30
_WEST, _SOUTH = 14.5, 37.3
_BAD_PICKS, _CLOCK_ERROR = 12, 0.8


def write_catalogue(folder: Path, seed: int) -> str | None:
    """Write the catalogue and say what is in it, unless that would replace a user's own files."""
    rng = np.random.default_rng(seed)
    made = ttfill.synthetic.located(sources=_EVENTS, stations=_STATIONS, seed=seed)
    picks, late = _with_faults(made.picks, rng)
    layers = zip(made.model.tops, made.model.vp, made.model.vs, strict=True)
    projection, sources, stations = Projection.local(_WEST, _SOUTH), picks.sources, picks.stations
    frame, lines, start = picks.to_frame(), [], datetime(2024, 5, 1)
    frame["weight"] = frame.uncertainty.min() / frame.uncertainty
    for number, (lon, lat) in enumerate(
        zip(*projection.inverse(sources.x, sources.y), strict=True)
    ):
        origin = start + timedelta(hours=3 * (number + rng.random()))
        place = f"{lat:.5f} {lon:.5f} {sources.z[number]:.2f}"
        lines.append(f"# {origin:%Y %m %d %H %M %S}.00 {place} 1.5 0 0 0 {number + 1}")
        lines += [
            f"{pick.station} {pick.travel_time:.3f} {pick.weight:.2f} {pick.phase}"
            for pick in frame[picks.source_index == number].itertuples()
        ]
    places = zip(
        stations.name, *projection.inverse(stations.x, stations.y), stations.z, strict=True
    )
    files = {
        "phase.pha": lines,
        "station.dat": [
            f"{name} {lat:.5f} {lon:.5f} {1e3 * z:.0f}" for name, lon, lat, z in places
        ],
        "model.txt": ["top vp vs", *(" ".join(map(str, layer)) for layer in layers)],
        "queries.csv": [
            "source,station,phase,source_lon,source_lat,source_depth",
            *(f"7,ST03,{phase},,," for phase in "PS"),
            *(f"new,ST03,{phase},15.0,37.75,8" for phase in "PS"),
        ],
    }
    texts = {folder / name: "\n".join([*rows, ""]).encode() for name, rows in files.items()}
    if others := [
        path for path, text in texts.items() if path.exists() and path.read_bytes() != text
    ]:
        warn(
            f"{others[0]} holds other data, so the demo's catalogue is not written: give another -o"
        )
        return None
    for path, text in texts.items():
        with atomic(path) as scratch:
            scratch.write_bytes(text)
    return (
        f"{len(picks):,} P and S picks, of which {_BAD_PICKS} are bad; "
        f"the clock of {late} is {_CLOCK_ERROR} s late for a while"
    )


def _with_faults(picks: ttfill.Picks, rng: np.random.Generator) -> tuple[ttfill.Picks, str]:
    """Also returns the station whose clock is wrong, for the third quarter of the events."""
    during = picks.source_index * 4 // _EVENTS == 2
    station = np.bincount(picks.station_index[during]).argmax()
    times = picks.travel_time + _CLOCK_ERROR * (during & (picks.station_index == station))
    times[rng.choice(len(picks), _BAD_PICKS, replace=False)] += rng.uniform(1, 3, _BAD_PICKS)
    return picks.replace(travel_time=times), str(picks.stations.name[station])
