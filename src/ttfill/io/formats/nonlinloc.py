"""NonLinLoc: we read its .hyp files and GTSRCE lines, and write its time grids and static delays.

A travel time is the arrival less the origin time, without the locator's station correction. The
locator's own weight is no uncertainty, and is not read.

NonLinLoc has map projections of its own, so positions pass between its maps and ours in degrees.
"""

import contextlib
import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ttfill._data.sites import positions
from ttfill._data.tables.catalogue import Catalogue
from ttfill._data.tables.cells import collect
from ttfill._data.tables.clock import from_fields
from ttfill._data.tables.table import NoPicksError, Table
from ttfill._data.topography import Topography
from ttfill._data.volume import Volume
from ttfill._results.corrections import Corrections, batches, stations_of, volume_of
from ttfill._results.result import terms_of
from ttfill._utils import progress
from ttfill._utils.files import Inputs, atomic, atomic_text, require_disk
from ttfill._utils.messages import at, first_few, quote
from ttfill._utils.types import Flags
from ttfill.errors import InputError, warn
from ttfill.geography import great_circle
from ttfill.io.file import File
from ttfill.io.formats.event_lines import DEFAULT_PHASE, EventLines, Row, content, in_order

_START = re.compile(r'^[ \t]*NLLOC[ \t]+"([^"]*)"[ \t]+"(\w+)"', re.MULTILINE)
_GTSRCE = re.compile(r"^[ \t]*(?:GTSRCE|LOCSRCE)[ \t]", re.MULTILINE)
_READING = re.compile(r"\s(\d{4})(\d\d)(\d\d)\s+(\d{1,4})\s+(\S+)\s+[A-Z]+\s+(\S+)(.*)")
_FIELDS = in_order(
    "source", "station", "phase", "travel_time", "uncertainty", "weight", "lon", "lat", "elevation"
)
_UNUSED = 999.0  # s; an error this large is how a pick is switched off
_SAME_PLACE = 0.02  # km by which a hypocentre's x and y may miss its lon and lat

# Of the projection SIMPLE: the value since 2017, and the one before.
KM_PER_DEGREE = (math.pi * 6371.0087714 / 180, 10_000 / 90)
_AZIMUTHAL = "+proj=aeqd +R=6378137"  # NonLinLoc uses a sphere, whatever ellipsoid is named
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

_Line = tuple[int, str]
ToDegrees = Callable[[float, float], tuple[float, float]]


def recognise(file: File) -> bool:
    return _START.search(file.head) is not None


def parse(file: File) -> Catalogue:
    flat = re.search(r"^\s*TRANSFORM\s+NONE", file.head, re.MULTILINE) is not None
    events = EventLines(file.name, on_map=flat)  # without a projection, its lon and lat are km
    catalogue = events.catalogue("nonlinloc", _pick_rows(file, events), _FIELDS)
    table, columns = catalogue.picks, catalogue.picks.columns
    if not (len(table) or table.left_out):
        raise NoPicksError(
            f"{file.name} is a summary of NonLinLoc, without phase lines: "
            "give the events' own .hyp files"
        )
    errors = columns.pop("uncertainty")
    if (errors > 0).any():
        columns["uncertainty"] = np.where(errors > 0, errors, errors[errors > 0].min())
    if flat:
        columns["x"], columns["y"] = columns.pop("lon"), columns.pop("lat")
    elif np.isnan(columns["lon"]).all():
        del columns["lon"], columns["lat"], columns["elevation"]
    return catalogue


def _pick_rows(file: File, events: EventLines) -> Iterator[Row]:
    for lines, picks in _events(file):
        line, text = lines["NLLOC"]
        if not (start := _START.match(text)):
            raise at(file.name, line, f'expected \'NLLOC "root" "LOCATED"\', not {quote(text)}')
        if start[2] != "LOCATED":
            events.left_out["rejected"] += len(picks)
            continue
        name = " ".join(lines.get("PUBLIC_ID", (0, ""))[1].split()[1:])
        name = re.split(r"[/\\]", start[1])[-1] if name in ("", "None") else name
        try:
            line, text = lines["GEOGRAPHIC"]
            words = text.split()
            time, (lat, lon, depth) = words[2:8], words[9:14:2]
            origin, place = from_fields(time), _station_map(lines, lon, lat)
            events.add(name, [*time, lat, lon, depth, ""], "", line)
            for line, text in picks:
                yield line, [name, *_pick(text, origin, place)]
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, OverflowError):
            raise at(
                file.name, line, f"this is no line of a located event: {quote(text)}"
            ) from None


def _events(file: File) -> Iterator[tuple[dict[str, _Line], list[_Line]]]:
    """Each event's lines by their first word, and its phase lines."""
    lines: dict[str, _Line] = {}
    picks: list[_Line] = []
    for line, text, (word, *_) in content(file):
        if (
            "PHASE" in lines
            and "END_PHASE" not in lines
            and word not in ("END_PHASE", "END_NLLOC", "NLLOC")
        ):
            picks.append((line, text))
        elif word == "END_NLLOC" and lines:
            yield lines, picks
            lines, picks = {}, []
        elif word == "NLLOC" and lines:
            break
        elif lines or word == "NLLOC":
            lines[word] = line, text
    if lines:
        raise at(file.name, lines["NLLOC"][0], "this event has no END_NLLOC: is the file cut off?")


def _station_map(lines: dict[str, _Line], lon: str, lat: str) -> ToDegrees | None:
    """The event's projection, if it is one that puts the hypocentre where the file does."""
    transform = lines.get("TRANSFORM", (0, ""))[1]
    if "NONE" in transform.split():
        return lambda x, y: (x, y)
    maps = [place for degree in KM_PER_DEGREE if (place := to_degrees(transform, degree))]
    if not maps or "HYPOCENTER" not in lines:
        return None
    x, y = map(float, lines["HYPOCENTER"][1].split()[2:5:2])
    with np.errstate(invalid="ignore"):
        gaps = [great_circle(*np.array([*place(x, y), lon, lat], float)) for place in maps]
    rounding = KM_PER_DEGREE[0] / 10 ** min(len(text.partition(".")[2]) for text in (lon, lat))
    return maps[int(np.argmin(gaps))] if min(gaps) < _SAME_PLACE + min(rounding, 0.1) else None


def _pick(text: str, origin: float, place: ToDegrees | None) -> list[str]:
    """The cells of one phase line. The columns before its > vary, so the date is searched for."""
    observed, _, computed = text.rpartition(">")
    if not (match := _READING.search(observed)):
        raise ValueError
    station, _, _, _, phase, *_ = observed.split()
    hour, minute = divmod(int(match[4]), 100)
    time = round(from_fields([*match.groups()[:3], hour, minute, match[5]]) - origin, 6)
    prior, error = match[7].split()[3:4], float(match[6])
    used = error < _UNUSED and not (prior and float(prior[0]) == 0)
    predicted, _, _, x, y, z = map(float, computed.split()[:6])
    position = [math.nan] * 3
    has_grid = max(abs(x), abs(y)) < 1e9 and (predicted or x or y or z)
    if place is not None and has_grid:
        position = [*(round(degrees, 6) for degrees in place(x, y)), 0 - z]
    return [station, phase, *map(str, (time, error, int(used), *position))]


def recognise_stations(file: File) -> bool:
    return _GTSRCE.search(file.head) is not None


def parse_stations(file: File) -> Table:
    """Lines of ``GTSRCE name kind position depth elevation``, alone or in a control file."""
    rows, kinds = [], set()
    for line, text, fields in content(file):
        if _GTSRCE.match(text):
            try:
                first, second, depth, elevation = _position(fields[2], fields[3:])
            except (KeyError, IndexError, ValueError):
                cause = f"expected 'GTSRCE name LATLON lat lon depth elevation', not {quote(text)}"
                raise at(file.name, line, cause) from None
            kinds.add(fields[2] == "XYZ")
            if len(kinds) > 1:
                raise at(file.name, line, "some stations are in XYZ and others in degrees")
            burial = max(depth, 0) if elevation else 0  # a depth alone is one below sea level
            rows.append((line, [fields[1], *map(str, (first, second, elevation - depth, burial))]))
    axes = ("x", "y") if True in kinds else ("lat", "lon")
    return collect(file.name, rows, in_order("station", *axes, "elevation", "burial"), broken={})


def _position(kind: str, words: list[str]) -> list[float]:
    """Two coordinates, a depth and an elevation. Minutes and seconds come with a hemisphere."""
    width = {"XYZ": 1, "LATLON": 1, "LATLONDM": 3, "LATLONDS": 4}[kind]
    coordinates = []
    for parts in (words[:width], words[width : 2 * width]):
        sign = {"N": 1, "E": 1, "S": -1, "W": -1}[parts.pop().upper()] if width > 1 else 1
        coordinates.append(sign * sum(float(part) / 60**i for i, part in enumerate(parts)))
    return [*coordinates, float(words[2 * width]), float(words[2 * width + 1])]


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


def control_path(root: Path) -> Path:
    return root.with_name(f"{root.name}.in")


def write_grids(corrections: Corrections, root: Path, inputs: Inputs) -> list[Path]:
    """Write a time grid for each station and phase. No file appears until all are made."""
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
    """Write LOCDELAY lines. A delay is observed less predicted time, as NonLinLoc wants it."""
    chosen, names = _one_place_each(corrections), corrections.results.picks.stations.name
    with atomic_text(path, inputs) as file:
        for phase, result in corrections.results.items():
            delay, _, picks = terms_of(result).stations
            for i in np.flatnonzero(chosen & (picks > 0)):
                file.write(
                    f"LOCDELAY {names[i]} {phase or DEFAULT_PHASE} {picks[i]} {delay[i]:.4f}\n"
                )


def _one_place_each(corrections: Corrections) -> Flags:
    """The stations to write: those with picks, and of several with one name, the busiest."""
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
    """A grid's counts, corner and steps. `inset`, in cells, keeps a search inside the volume."""
    steps = [volume.cell * (1 - 2 * inset / max(count - 1, 1)) for count in volume.shape]
    numbers = (*(volume.corner + inset * volume.cell), *steps)
    return " ".join([*map(str, volume.shape), *(f"{number:.6f}" for number in numbers)])


def _header(volume: Volume, name: Any, place: Any, centre: list[float]) -> str:
    return (
        f"{_lattice(volume)} TIME FLOAT\n{name} {place[0]:.6f} {place[1]:.6f} {place[2]:.6f}\n"
        f"TRANSFORM  AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84  LatOrig {centre[1]:.6f}  "
        f"LongOrig {centre[0]:.6f}  RotCW 0.000000\n"
    )
