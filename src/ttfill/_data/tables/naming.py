"""Giving each sensor one name, and each name one sensor."""

from collections import defaultdict
from itertools import takewhile

import numpy as np

from ttfill._data.columns import STATION
from ttfill._data.station_codes import Code
from ttfill._data.tables.table import CODES, Table
from ttfill._utils.grouping import factorise_rows
from ttfill._utils.types import Indices


def station_codes(table: Table) -> tuple[Indices, list[Code]]:
    """Each row's entry among the distinct codes, made of its name and its other columns."""
    parts = [table.text(name) for name in ("station", *CODES)]
    index, first = factorise_rows(*parts)
    codes = []
    for name, network, location, channel in zip(
        *(part[first].tolist() for part in parts), strict=True
    ):
        code = Code.parse(name)
        if code.location is None and "location" in table.columns:
            code = code._replace(location=location.strip("-"))
        codes.append(
            code._replace(network=code.network or network, channel=code.channel or channel)
        )
    return index, codes


def settle_station_names(table: Table) -> None:
    """Lengthen a name that two sensors share, and shorten those of one sensor's channels."""
    if "station" not in table.columns or table.columns["station"].dtype.kind != "U":
        return
    code_of, codes = station_codes(table)
    positions = [np.nan_to_num(table.numbers(name), nan=np.inf) for name in STATION.values()]
    place_of, spelt = factorise_rows(*positions)[0], table.columns["station"]
    index, first = factorise_rows(code_of, spelt, place_of)
    names, places = spelt[first].tolist(), place_of[first].tolist()
    codes = [codes[entry] for entry in code_of[first]]

    namesakes, channels = defaultdict(list), defaultdict(list)
    for entry, name in enumerate(names):
        namesakes[name].append(entry)
    for entries in namesakes.values():
        if len({places[i] for i in entries}) > 1:
            _lengthen(names, codes, entries)
    for entry, code in enumerate(codes):
        channels[code.dotted, places[entry]].append(entry)
    for entries in channels.values():
        parts = zip(*(names[i].split(".") for i in entries), strict=False)
        shared = [alike[0] for alike in takewhile(lambda alike: len(set(alike)) == 1, parts)]
        if len({names[i] for i in entries}) > 1 and len(shared) >= 2:
            for entry in entries:
                names[entry] = ".".join(shared).rstrip(".")
    table.columns["station"] = np.array(names, dtype=str)[index]


def _lengthen(names: list[str], codes: list[Code], entries: list[int]) -> None:
    networks, locations = (
        {getattr(codes[i], part) for i in entries} for part in ("network", "location")
    )
    for entry in entries:
        code = codes[entry]
        if len(locations) > 1 and code.location:
            names[entry] = f"{code.network}.{code.station}.{code.location}"
        elif len(networks) > 1:
            names[entry] = code.dotted
