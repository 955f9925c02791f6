"""Recognise a table's columns by their headings: aliases, units and the user's own names."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from ttfill._data.columns import COLUMNS, SOURCE, STATION
from ttfill.errors import InputError
from ttfill.io.text import quote

Kind: TypeAlias = Literal["picks", "queries", "stations", "sources"]

# How sure a heading is; the surest wins.
_OWN, _EXACT, _ALIAS, _GUESSED = range(4)

_EVENT = ("source", "src", "event", "evt", "ev", "eq", "origin", "hypo", "shot")
_STATION = ("station", "sta", "stn", "st", "receiver", "rec")
_AXES = {
    "x": ("x", "easting", "east"),
    "y": ("y", "northing", "north"),
    "lon": ("lon", "long", "longitude", "lng", "lo"),
    "lat": ("lat", "latitude", "la"),
}
_HEIGHT = ("elevation", "elev", "elv", "el", "altitude", "alt", "height")
_DEPTH = ("depth", "dep", "dp")
_NAME = ("", "id", "name", "code")
_ERROR = ("uncert", "unc", "sigma", "error", "err", "pickerror", "timeerror", "timeuncertainty")


def _join(prefixes: Sequence[str], words: Sequence[str]) -> set[str]:
    return {prefix + word for prefix in prefixes for word in words}


_ALIASES = {
    "source": _join(_EVENT, _NAME) - _join(["origin"], _NAME) | {"cuspid", "earthquake"},
    "station": _join(_STATION, _NAME),
    "phase": {"pha", "phasename", "phasetype", "phasehint"},
    **{axis: _join(("", *_STATION), words) for axis, words in _AXES.items()},
    **{SOURCE[axis]: _join(_EVENT, words) for axis, words in _AXES.items()},
    "elevation": _join(("", *_STATION), _HEIGHT),
    "source_depth": _join(("", *_EVENT), _DEPTH) | _join(_EVENT, ["z"]),
    "residual": {"res", "resid", "residuals", "timeresidual", "ttresidual", "traveltimeresidual"},
    "travel_time": {"tt", "ttime", "traveltimes", "ttobs", "tobs"},
    "uncertainty": set(_ERROR),
    "weight": {"wt", "wght", "wgt", "timeweight"},
    "origin_time": {"otime", "eventtime", "sourcetime"},
    "magnitude": {"mag"},
}
# Words that could mean something else, and count only where nothing better is there.
_LAST_RESORTS: dict[Kind, dict[str, set[str]]] = {
    "picks": {"travel_time": {"time"}},
    "queries": {},
    "stations": {"station": {"name", "code", "id"}, "elevation": {"z"}},
    "sources": {
        "source": {"name", "id"},
        "source_depth": {"z"},
        "origin_time": {"time", "datetime"},
        **{SOURCE[axis]: set(words) for axis, words in _AXES.items()},
    },
}
_WANTED = {
    "picks": tuple(_ALIASES),
    "queries": tuple(name for name in COLUMNS if name not in ("residual", "travel_time")),
    "stations": ("station", *STATION.values()),
    "sources": ("source", *SOURCE.values(), "origin_time", "magnitude"),
}
_PER_KM_OR_SECOND = {"m": 1e3, "metres": 1e3, "meters": 1e3, "ms": 1e3} | dict.fromkeys(
    ("km", "s", "sec", "seconds", "deg", "degrees"), 1.0
)


class ColumnAt(NamedTuple):
    """Where a column is, and how many of its units make one of ours (None if it does not say)."""

    position: int
    per_unit: float | None = None


class Headings:
    """The user's names for columns, on top of the usual ones.

    Parameters
    ----------
    own : mapping, optional
        From our name to the heading in the file, such as ``{"source": "Quake No."}``.
    """

    def __init__(self, own: Mapping[str, str] | None = None) -> None:
        self._own = {name: str(heading) for name, heading in (own or {}).items()}
        self._unseen = set(self._own)
        if unknown := [name for name in self._own if name not in _ALIASES]:
            raise InputError(
                f"columns maps our names to the file's headings, and {unknown[0]!r} is none of "
                f"ours: {', '.join(_ALIASES)}"
            )

    def count(self, cells: Sequence[str], kind: Kind) -> int:
        """How many of our columns a row would name, if it were the header."""
        return len(self._candidates(cells, kind))

    def match(self, cells: Sequence[str], kind: Kind, where: str) -> dict[str, ColumnAt]:
        """Our columns in a header. Two equally good headings for one of them are an error."""
        fields = {}
        candidates = self._candidates(cells, kind)
        for name, found in candidates.items():
            (rank, position), *others = sorted(found)
            if name == "travel_time" and rank == _GUESSED and "residual" in candidates:
                continue  # beside residuals, a bare "time" may as well be a date
            if others and others[0][0] == rank:
                raise InputError(
                    f"{where}: both {quote(cells[position])} and {quote(cells[others[0][1]])} "
                    f"could be the column {name}; rename one, or choose with the columns option"
                )
            fields[name] = ColumnAt(position, _parse(cells[position])[1])
            if rank == _OWN:
                self._unseen.discard(name)
        return fields

    def require_all_seen(self) -> None:
        """Raise if one of the user's headings was in none of the tables."""
        if name := min(self._unseen, default=None):
            raise InputError(f"columns: no table has the heading {self._own[name]!r} for {name}")

    def _candidates(self, cells: Sequence[str], kind: Kind) -> dict[str, list[tuple[int, int]]]:
        own = {_letters(heading): (_OWN, name) for name, heading in self._own.items()}
        found: dict[str, list[tuple[int, int]]] = {}
        for position, cell in enumerate(cells):
            rank, name = own.get(_letters(cell), (0, ""))
            if name not in _WANTED[kind]:
                rank, name = _vocabulary(kind).get(_parse(cell)[0], (0, ""))
            if name:
                found.setdefault(name, []).append((rank, position))
        return found


@functools.cache
def _vocabulary(kind: Kind) -> dict[str, tuple[int, str]]:
    """For each spelling, how sure it is and the column that it stands for."""
    exact = {name: {_letters(name)} for name in _ALIASES}
    tiers: list[tuple[int, Mapping[str, Collection[str]]]]
    tiers = [(_GUESSED, _LAST_RESORTS[kind]), (_ALIAS, _ALIASES), (_EXACT, exact)]
    return {
        word: (rank, name)
        for rank, tier in tiers
        for name in _WANTED[kind]
        for word in tier.get(name, ())
    }


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def _parse(heading: str) -> tuple[str, float | None]:
    """A heading's letters without its unit, and that unit, as in ``Elev (m)`` or ``tt_ms``."""
    words = re.findall(r"[^\W_]+", heading.casefold())
    if len(words) > 1 and words[-1] in _PER_KM_OR_SECOND:
        return "".join(words[:-1]), _PER_KM_OR_SECOND[words[-1]]
    return "".join(words), None
