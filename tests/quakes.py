"""A small synthetic catalogue of P and S in degrees, as the text of a .pha file."""

from types import SimpleNamespace

import numpy as np
import pyproj

import ttfill

SPEEDS = {"P": 6.0, "S": 3.5}
MAP = pyproj.Proj("+proj=aeqd +lon_0=13 +lat_0=42.5 +datum=WGS84 +units=km")


def quakes(events=60, stations=14, seed=0):
    """One event every ten minutes. `times[phase]` is (event, station), with NaN for no pick."""
    rng = np.random.default_rng(seed)
    sources = rng.uniform([-12, -12, 3], [12, 12, 13], (events, 3))
    angles = 2 * np.pi * (np.arange(stations) + rng.random(stations)) / stations
    radii = rng.uniform(6, 32, stations)
    sites = np.column_stack([radii * np.sin(angles), radii * np.cos(angles), rng.random(stations)])
    paths = np.linalg.norm(sources[:, None] - sites * [1, 1, -1], axis=2)
    delays = rng.normal(0, 0.08, stations)
    bends = 0.05 * np.sin(sources[:, :1] / 7 + rng.uniform(0, 6, stations))
    times = {
        phase: np.where(
            rng.random(paths.shape) < 0.8,
            paths / speed + 6 / speed * (delays + bends + rng.normal(0, 0.02, paths.shape)),
            np.nan,
        )
        for phase, speed in SPEEDS.items()
    }
    return SimpleNamespace(sources=sources, sites=sites, delays=delays, times=times)


def write_files(folder, catalogue):
    """The paths of the phase file and of its station list."""
    lines = []
    for event, (x, y, depth) in enumerate(catalogue.sources):
        (lon, lat), (hour, tens) = MAP(x, y, inverse=True), divmod(event, 6)
        lines.append(
            f"# 2020 1 2 {hour} {10 * tens} 0.0 {lat:.5f} {lon:.5f} {depth:.3f} 1 0 0 0 {event + 1}"
        )
        for phase, times in catalogue.times.items():
            picked = np.flatnonzero(np.isfinite(times[event]))
            lines += [
                f"ST{station:02} {times[event, station]:8.3f}  1.0 {phase}" for station in picked
            ]
    listed = [
        "ST{:02} {:.5f} {:.5f} {:.0f}".format(number, *MAP(x, y, inverse=True)[::-1], 1000 * z)
        for number, (x, y, z) in enumerate(catalogue.sites)
    ]
    paths = folder / "quakes.pha", folder / "stations.dat"
    for path, text in zip(paths, (lines, listed), strict=True):
        path.write_text("\n".join(text) + "\n")
    return paths


def read(folder, catalogue):
    phases, stations = write_files(folder, catalogue)
    return ttfill.read_picks(phases, stations=stations)
