"""ObsPy's Catalog and Inventory, and through them QuakeML and StationXML."""

import io
import re
from collections import Counter
from typing import Any

import numpy as np

from ttfill._data.sites import Sites
from ttfill._utils import checks
from ttfill._utils.types import Names
from ttfill.errors import InputError
from ttfill.io.catalogue import FILLED, FILLED_SUFFIX, Catalogue, Event, clock_fields, from_weights
from ttfill.io.cells import Table

_SPELLINGS = ("{0}.{1}", "{0}{1}", "{0}_{1}", "{1}")


def recognise(raw: bytes) -> bool:
    """Whether a file is XML."""
    start = raw[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return re.match(rb"<(\?xml|!--|(\w+:)?(quakeml|FDSNStationXML))", start) is not None


def load(raw: bytes, file: str, format: str) -> Any:
    """The Catalog in a "QuakeML" file, or the Inventory in a "StationXML" one."""
    obspy = checks.extra("obspy", "obspy", f"reading {file} as {format}")
    read = obspy.read_events if format == "QuakeML" else obspy.read_inventory
    try:
        # Given a name, ObsPy would expand wildcards and fetch URLs.
        return read(io.BytesIO(raw), format=format.upper())
    except Exception as error:  # ObsPy raises bare Exceptions among others
        raise InputError(f"{file} cannot be read as {format}: {error}") from None


def from_inventory(inventory: Any, file: str) -> Table:
    """Every epoch of every station, named NET.STA."""
    found = [(network.code, station) for network in inventory for station in network]
    columns = {
        "station": np.array([_dotted(code, station.code) for code, station in found], dtype=str),
        "lon": checks.floats("lon", [station.longitude for _, station in found]),
        "lat": checks.floats("lat", [station.latitude for _, station in found]),
        "elevation": checks.floats("elevation", [station.elevation for _, station in found]) / 1000,
    }
    return Table(file, np.arange(1, len(found) + 1), columns, counted_in="station")


def from_catalog(catalog: Any, file: str) -> Catalogue:
    """The picks of each event's preferred origin; all its picks, if that has no arrivals."""
    left_out: Counter[str] = Counter()
    events, places, rows = {}, [], []
    for name, event in zip(_event_names(catalog, file), catalog, strict=True):
        origin = _preferred(event.origins, event.preferred_origin_id)
        if origin is None or origin.time is None:
            left_out["event without an origin"] += len(event.picks)
            continue
        magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
        events[name] = Event(clock_fields(origin.time.datetime), str(magnitude and magnitude.mag))
        places.append((origin.longitude, origin.latitude, origin.depth))
        rows += [(name, *row) for row in _picks(event, origin, left_out)]

    source, station, phase = (np.array([row[i] for row in rows], dtype=str) for i in range(3))
    time, error, weight = checks.floats("picks", [row[3:] for row in rows]).reshape(-1, 3).T
    weighted = not (error > 0)[weight != 0].all()  # the two scales cannot be mixed
    uncertainty = from_weights(np.nan_to_num(weight, nan=1.0)) if weighted else error
    columns = {"source": source, "station": station, "phase": phase, "travel_time": time}
    columns["uncertainty"] = np.where(weight == 0, np.inf, uncertainty)
    table = Table(file, np.arange(1, len(rows) + 1), columns, +left_out, counted_in="pick")
    lon, lat, depth = checks.floats("origins", places).reshape(-1, 3).T
    sources = Sites(list(events), lon=lon, lat=lat, z=depth / 1000)
    return Catalogue("obspy", table, events, sources, weighted)


def respell(dotted: Names, others: Names) -> Names:
    """NET.STA names as they are, or as NETSTA, NET_STA or STA: whichever most `others` share."""
    known = set(map(str, others.tolist()))
    codes = {name: name.rpartition(".")[::2] for name in set(dotted.tolist())}
    choices = [
        {name: spelling.format(*code) if code[0] else name for name, code in codes.items()}
        for spelling in _SPELLINGS
    ]
    best = max(choices, key=lambda names: len(known.intersection(names.values())))
    return np.array([best[name] for name in dotted.tolist()], dtype=str)


def _picks(event: Any, origin: Any, left_out: Counter[str]) -> list[tuple[Any, ...]]:
    """The station, phase, travel time, uncertainty and weight of an event's picks."""
    arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals}
    picks = {str(pick.resource_id): pick for pick in event.picks}
    left_out["arrival without a pick"] += len(arrivals.keys() - picks.keys())
    rows = []
    for pick in event.picks:
        arrival = arrivals.get(str(pick.resource_id))
        phase = str(getattr(arrival, "phase", None) or pick.phase_hint or "")
        if arrivals and arrival is None:
            left_out["not used by the origin"] += 1
        elif pick.evaluation_status == "rejected":
            left_out["rejected"] += 1
        elif phase.endswith(FILLED_SUFFIX):
            left_out[FILLED] += 1
        else:
            stream = pick.waveform_id
            station = _dotted(stream.network_code, stream.station_code) if stream else ""
            time = None if pick.time is None else pick.time - origin.time
            rows.append((station, phase, time, _error(pick), getattr(arrival, "time_weight", None)))
    return rows


def _error(pick: Any) -> Any:
    if (errors := pick.time_errors) is None:
        return None
    sides = errors.lower_uncertainty, errors.upper_uncertainty
    return errors.uncertainty or (None if None in sides else sum(sides) / 2)


def _preferred(items: list[Any], wanted: Any) -> Any:
    # Not event.preferred_origin(): it looks ids up among all the catalogues in memory.
    matches = [item for item in items if item.resource_id == wanted]
    return next(iter(matches or items), None)


def _event_names(catalog: Any, file: str) -> list[str]:
    """The last parts of the resource ids if those tell the events apart, or else the whole."""
    whole = [str(event.resource_id) for event in catalog]
    for name, times in Counter(whole).most_common(1):
        if times > 1:
            raise InputError(f"{file}: {times} events share the id {name}")
    short = [re.split("[/=]", name)[-1] for name in whole]
    return short if all(short) and len(set(short)) == len(short) else whole


def _dotted(network: str | None, station: str | None) -> str:
    return f"{network}.{station}" if network and station else station or ""
