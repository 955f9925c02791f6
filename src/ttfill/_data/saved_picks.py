"""Picks as plain arrays and text, with all that their file said, and back."""

import zlib
from collections import Counter
from pathlib import Path

import numpy as np

from ttfill._data.columns import COLUMNS
from ttfill._data.picks import Picks, assembled
from ttfill._data.sites import Sites
from ttfill._data.tables.catalogue import Catalogue, Event
from ttfill._data.tables.table import Table, TextFormat
from ttfill._utils.types import State


def picks_state(picks: Picks) -> State:
    names = (*COLUMNS, "source_index", "station_index", "left_out")
    return {
        **{name: getattr(picks, name) for name in names},
        "sources": vars(picks.sources),
        "stations": vars(picks.stations),
        "crs": picks.projection and picks.projection.crs.to_json(),
        "catalogue": picks.catalogue and _catalogue_state(picks.catalogue),
    }


def restored_picks(state: State) -> Picks:
    from ttfill.geography import Projection

    attributes = {name: value for name, value in state.items() if name != "crs"} | {
        "sources": Sites(**state["sources"]),
        "stations": Sites(**state["stations"]),
        "projection": state["crs"] and Projection(state["crs"]),
        "catalogue": state["catalogue"] and _restored_catalogue(state["catalogue"]),
    }
    return assembled(attributes)


def _catalogue_state(catalogue: Catalogue) -> State:
    table, packed = catalogue.picks, catalogue.content and zlib.compress(catalogue.content, 1)
    return {
        "format": catalogue.format,
        "table": {
            "file": table.file,
            "lines": table.lines,
            "columns": table.columns,
            "left_out": table.left_out,
            "counted_in": table.counted_in,
            "layout": table.layout,
        },
        "events": {name: list(vars(event).values()) for name, event in catalogue.events.items()},
        "sources": None if catalogue.sources is None else vars(catalogue.sources),
        "weighted": catalogue.weighted,
        "paths": list(map(str, catalogue.paths)),
        "original": packed and np.frombuffer(packed, np.uint8),
    }


def _restored_catalogue(state: State) -> Catalogue:
    table = state["table"]
    layout = table["layout"] and TextFormat(*table["layout"])
    try:
        content = None if state["original"] is None else zlib.decompress(state["original"])
    except zlib.error as error:
        raise ValueError(error) from None  # which `load` reports as a damaged file
    return Catalogue(
        state["format"],
        Table(**table | {"left_out": Counter(table["left_out"]), "layout": layout}),
        {
            name: Event(time and tuple(time), *others)
            for name, (time, *others) in state["events"].items()
        },
        Sites(**state["sources"]) if state["sources"] else None,
        state["weighted"],
        tuple(map(Path, state["paths"])),
        content,
    )
