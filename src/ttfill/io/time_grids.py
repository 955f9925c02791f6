"""Write NonLinLoc's time grids, the control lines that go with them, and its static delays.

NonLinLoc's map is not ours, so the nodes are laid out on its map and carried to ours in degrees.
"""

import contextlib
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ttfill._data.sites import positions
from ttfill._data.topography import Topography
from ttfill._data.volume import Volume
from ttfill._results.corrections import Corrections, batches, stations_of, volume_of
from ttfill._results.result import terms_of
from ttfill._utils import progress
from ttfill._utils.files import Inputs, atomic, atomic_text, require_disk
from ttfill._utils.messages import first_few, quote
from ttfill._utils.types import Flags
from ttfill.errors import InputError, warn
from ttfill.io.formats.nonlinloc_maps import azimuthal_map
from ttfill.io.observed import DEFAULT_PHASE


def control_path(root: Path) -> Path:
    return root.with_name(f"{root.name}.in")


def write_grids(corrections: Corrections, root: Path, inputs: Inputs) -> list[Path]:
    """A header and a buffer for each station and phase. None is put in place until all are made."""
    results, ours = corrections.results, volume_of(corrections)
    projection, stations = results.picks.projection, results.picks.stations
    if projection is None:
        raise InputError("NonLinLoc's grids need positions in degrees, or a crs for x and y")
    if any(result.reference is None for result in results.values()):
        raise InputError(
            "time grids hold travel times, and without a reference there are only residuals: "
            "give a velocity model, or picks with travel times and no residuals"
        )
    x, y, depth = ours.axes
    centre = np.round(projection.inverse(x.mean(), y.mean()), 4).tolist()
    theirs = azimuthal_map(*centre)
    east, north = theirs(*projection.inverse(*np.meshgrid(x, y)))
    region = np.array([[axis.min(), axis.max()] for axis in (east, north, depth)]).round(3)
    volume = Volume.over(region, round(ours.cell, 6))
    nodes = volume.nodes()
    nodes[:, :2] = np.column_stack(projection.forward(*theirs(*nodes.T[:2], inverse=True)))

    chosen = _one_place_each(corrections)
    require_disk(
        root, 4.0 * len(nodes) * len(results) * chosen.sum(), "raise cell or shrink volume"
    )
    lon, lat = projection.inverse(stations.x, stations.y)
    height = np.nan_to_num(Topography(results.picks).fill(positions(stations))[:, 2])
    places = np.column_stack([*theirs(lon, lat), -height])
    paths, done = [], 0
    with contextlib.ExitStack() as stack:
        for phase, some, found in batches(corrections, nodes, std=False):
            assert found.travel_time is not None
            wanted = chosen[some] & np.isin(some, results[phase].picks.station_index)
            for station, times in zip(some[wanted], found.travel_time[wanted], strict=True):
                name = stations.name[station]
                stem = f"{root.name}.{phase or DEFAULT_PHASE}.{name}.time"
                paths += [root.with_name(f"{stem}.hdr"), root.with_name(f"{stem}.buf")]
                header, buffer = (stack.enter_context(atomic(p, inputs)) for p in paths[-2:])
                header.write_text(_header(volume, name, places[station], centre), "utf-8")
                # A negative time tells NLLoc that there is none.
                np.maximum(times, 0).astype(np.float32).tofile(buffer)
            done += len(some)
            progress.report(
                "Writing time grids", done, len(results) * len(stations_of(corrections))
            )
        control = stack.enter_context(atomic_text(control_path(root), inputs))
        control.write("# For NLLoc's control file. The grids are corrected: add no LOCDELAY.\n")
        control.write(f"TRANS AZIMUTHAL_EQUIDIST WGS-84 {centre[1]:.6f} {centre[0]:.6f} 0.0\n")
        for i in np.flatnonzero(chosen):
            place = f"{lat[i]:.6f} {lon[i]:.6f} 0.0 {height[i]:.4f}"
            control.write(f"GTSRCE {stations.name[i]} LATLON {place}\n")
        control.write(f"LOCGRID {_lattice(volume, inset=0.01)} PROB_DENSITY SAVE\n")
    return [control_path(root), *paths]


def write_delays(corrections: Corrections, path: Path, inputs: Inputs) -> None:
    """The delay is observed less predicted time, as NonLinLoc wants it."""
    chosen, names = _one_place_each(corrections), corrections.results.picks.stations.name
    with atomic_text(path, inputs) as file:
        for phase, result in corrections.results.items():
            delay, _, picks = terms_of(result).stations
            for i in np.flatnonzero(chosen & (picks > 0)):
                file.write(
                    f"LOCDELAY {names[i]} {phase or DEFAULT_PHASE} {picks[i]} {delay[i]:.4f}\n"
                )


def _one_place_each(corrections: Corrections) -> Flags:
    """The stations with picks. NonLinLoc knows one by its name, so of several the busiest stays."""
    picks, used = corrections.results.picks, stations_of(corrections)
    counts = np.bincount(picks.station_index, minlength=len(picks.stations))
    used = used[np.argsort(counts[used], kind="stable")]
    names = picks.stations.name[used].astype(str).tolist()
    for name in (*names, *(str(phase) for phase in corrections.results if phase is not None)):
        if not re.fullmatch(r"[^\s/\\]{1,60}", name):
            raise InputError(
                f"NonLinLoc cannot take the name {quote(name)}: each station and phase needs one "
                "of up to 60 characters, without spaces or slashes"
            )
    if moved := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"stations that moved are written where they have most picks: {first_few(moved)}")
    return np.isin(
        np.arange(len(picks.stations)), list(dict(zip(names, used, strict=True)).values())
    )


def _lattice(volume: Volume, inset: float = 0.0) -> str:
    """A search grid must lie inside the time grids, so it is `inset` by a share of a cell."""
    steps = [volume.cell * (1 - 2 * inset / max(count - 1, 1)) for count in volume.shape]
    numbers = (*(volume.corner + inset * volume.cell), *steps)
    return " ".join([*map(str, volume.shape), *(f"{number:.6f}" for number in numbers)])


def _header(volume: Volume, name: Any, place: Any, centre: list[float]) -> str:
    return (
        f"{_lattice(volume)} TIME FLOAT\n{name} {place[0]:.6f} {place[1]:.6f} {place[2]:.6f}\n"
        f"TRANSFORM  AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84  LatOrig {centre[1]:.6f}  "
        f"LongOrig {centre[0]:.6f}  RotCW 0.000000\n"
    )
