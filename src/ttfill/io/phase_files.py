"""Dealing picks out to one src_rec file for each phase, since TomoATT inverts a file as one."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from ttfill._data.phases import WAVES, family
from ttfill._data.tables.catalogue import Event
from ttfill.io.formats import src_rec
from ttfill.io.formats.event_lines import Arrival

T = TypeVar("T")


def paths_by_phase(path: Path, fitted: Sequence[str], observed: Sequence[str]) -> dict[str, Path]:
    """P, or else the first phase that was fitted, gets the name; the other waves go beside it."""
    main = next(phase for phase in (*WAVES, *fitted) if phase in fitted)
    others = [phase for phase in WAVES if phase != main and phase in (*fitted, *observed)]
    return {main: path} | {phase: path.with_stem(f"{path.stem}_{phase}") for phase in others}


def of_phase(event: Event, arrivals: list[Arrival], phase: str) -> tuple[Event, list[Arrival]]:
    """An event's own lines and its arrivals, with just the first of one phase at each station."""
    lines = [text for text in event.picks if family(src_rec.pick_on(text)[1]) == phase]
    own = dataclasses.replace(event, picks=_earliest(lines, src_rec.pick_on))
    return own, first_arrivals([a for a in arrivals if family(a.phase) == phase])


def first_arrivals(arrivals: list[Arrival]) -> list[Arrival]:
    return _earliest(arrivals, lambda a: (a.station.name, a.phase, a.travel_time))


def _earliest(picks: list[T], describe: Callable[[T], tuple[str, str, float]]) -> list[T]:
    """Without those that come after one of their kin with another label, as a Pg after a Pn."""
    described = list(map(describe, picks))
    if len({label for _, label, _ in described}) < 2:
        return picks
    first: dict[tuple[str, str], tuple[float, str]] = {}
    for station, label, time in described:
        if time == time:
            key = station, family(label)
            first[key] = min(first.get(key, (time, label)), (time, label))
    return [
        pick
        for pick, (station, label, _) in zip(picks, described, strict=True)
        if first.get((station, family(label)), (0, label))[1].upper() == label.upper()
    ]
