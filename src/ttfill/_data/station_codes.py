"""Matching the names of stations across NET.STA.LOC.CH, NET.STA, NETSTA, NET_STA and STA."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ttfill._utils.types import Indices, Names
from ttfill.errors import InputError

_SEED_NAME = re.compile(r"(\w{0,8})\.([\w-]*[^\W\d][\w-]*|\d+)(?:\.([\w-]*)(?:\.(\w*))?)?")
_JOINS = ("", "_", "-")
_NETWORK_IN_FRONT = re.compile(r"[A-Z0-9]{1,2}[_-]|[A-Z][A-Z0-9]|[0-9][A-Z]")


class Code(NamedTuple):
    """The parts of a name. An empty location is a code like any other, and None is unknown."""

    network: str
    station: str
    location: str | None = None
    channel: str = ""

    @classmethod
    def parse(cls, name: str) -> "Code":
        """A name with dots is taken apart, unless it is a number such as 101.5."""
        match = _SEED_NAME.fullmatch(name)
        if match is None or name.replace(".", "", 1).isdecimal():
            return cls("", name)
        return cls(
            match[1], match[2], None if match[3] is None else match[3].strip("-"), match[4] or ""
        )

    def __str__(self) -> str:
        return f"{self.dotted}.{self.location}" if self.location else self.dotted

    @property
    def dotted(self) -> str:
        """NET.STA, or STA where the network is unknown."""
        return f"{self.network}.{self.station}" if self.network else self.station

    @property
    def joined(self) -> list[str]:
        """The spellings without a dot that hold the network too."""
        return [self.network + join + self.station for join in _JOINS] if self.network else []


class Directory:
    """A list of codes, in which others are looked up."""

    def __init__(self, listed: Sequence[Code]) -> None:
        self.listed = listed
        self._by_station: dict[str, list[int]] = defaultdict(list)
        self._by_joined: dict[str, list[int]] = defaultdict(list)
        for entry, code in enumerate(listed):
            self._by_station[code.station].append(entry)
            for spelling in code.joined:
                self._by_joined[spelling].append(entry)

    def look_up(self, codes: Sequence[Code]) -> list[list[int]]:
        """The entries that each code could mean. Only if none has any are networks guessed at."""
        if any(found := [self.entries(code) for code in codes]):
            return found
        return [
            self.entries(code._replace(network=""))
            or self.with_network_in_front(code)
            or self._bare(code)
            for code in codes
        ]

    def entries(self, code: Code) -> list[int]:
        """Those that `code` could mean. Its network, location and channel narrow them down."""
        found = self._by_station.get(code.station, [])
        if code.network:
            found = (
                [i for i in found if self.listed[i].network == code.network]
                or [i for name in code.joined for i in self._by_station.get(name, [])]
                or [i for i in found if not self.listed[i].network]
            )
        else:
            found = found or self._by_joined.get(code.station, [])
        if code.location is not None:
            found = [i for i in found if self.listed[i].location == code.location] or found
        band = code.channel[:2]
        return [i for i in found if band and self.listed[i].channel[:2] == band] or found

    def with_network_in_front(self, code: Code) -> list[int]:
        """The entries that could be NETSTA for a bare STA."""
        names = ((i, listed.station) for i, listed in enumerate(self.listed) if not listed.network)
        return [i for i, name in names if not code.network and _fronted(name, code.station)]

    def _bare(self, code: Code) -> list[int]:
        """The entries that could be the bare STA of a NETSTA."""
        names = ((i, listed.station) for i, listed in enumerate(self.listed) if not listed.network)
        return [i for i, name in names if not code.network and _fronted(code.station, name)]


def find_spelt_otherwise(listed: Names, wanted: Names) -> Indices:
    """The first entry of `listed` that each name is another spelling of, or -1."""
    directory = Directory([Code.parse(str(name)) for name in listed.tolist()])
    found = {}
    for name in set(map(str, wanted.tolist())):
        code = Code.parse(name)
        entries = directory.entries(code) or directory.with_network_in_front(code)
        entries = [i for i in entries if str(listed[i]) == name] or entries
        if len(fitting := dict.fromkeys(map(str, listed[entries].tolist()))) > 1:
            raise InputError(f"station {name} could be {' or '.join(fitting)}: name it in full")
        found[name] = min(entries, default=-1)
    return np.array([found[str(name)] for name in wanted.tolist()], dtype=np.intp)


def _fronted(whole: str, station: str) -> bool:
    front = whole.removesuffix(station)
    return len(station) >= 3 and front != whole and bool(_NETWORK_IN_FRONT.fullmatch(front))
