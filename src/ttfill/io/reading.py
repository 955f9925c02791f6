"""Read picks and queries from whatever holds them, and account for what is left out."""

import os
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ttfill._data.columns import COLUMNS, POSITIONS, SOURCE, STATION, VALUES, Columns
from ttfill._data.picks import Picks
from ttfill._data.sites import Sites, tabulate_sources
from ttfill._utils.grouping import factorise
from ttfill._utils.messages import first_few
from ttfill.errors import InputError, warn
from ttfill.io import pha, screening, seismic_xml, site_lists, src_rec, tables
from ttfill.io.catalogue import Catalogue, Event, clock_fields, from_weights
from ttfill.io.cells import Table
from ttfill.io.headings import Headings, Kind
from ttfill.io.text import decode, read_bytes

_RECOGNISED_WITHIN = 2000  # lines
_EPOCH_SECONDS = 1e8  # beyond this, a time counts from 1970


def read_picks(
    picks: Any,
    *,
    stations: Any = None,
    sources: Any = None,
    columns: Mapping[str, str] | None = None,
) -> Picks:
    """Read picks, recognising the format by its content.

    Parameters
    ----------
    picks : path, DataFrame or obspy.Catalog
        A table, a hypoDD phase file, a TomoATT src_rec file or QuakeML.
    stations : path, DataFrame or obspy.Inventory, optional
        A table, a hypoDD station list or StationXML. Needed if the picks have no positions.
    sources : path or DataFrame, optional
        A table of the sources' positions.
    columns : mapping, optional
        From our name for a column to its heading, where that is none of the usual ones:
        ``{"source": "Quake No."}``.

    Returns
    -------
    Picks
        Its `left_out` counts the picks that could not be used, as does one warning.

    Examples
    --------
    >>> picks.to_frame().to_csv("picks.csv")
    >>> ttfill.read_picks("picks.csv")
    <Picks: 96 picks, 8 sources, 20 stations>
    """
    headings = Headings(columns)
    catalogue = _load(picks, headings)
    table = catalogue.picks
    table.check("source", *STATION.values(), *SOURCE.values(), *VALUES)
    listed = None if stations is None else _add_stations(catalogue, stations, headings)
    if sources is not None:
        _add_sources(catalogue, sources, headings)
    headings.require_all_seen()
    if "x" not in table.columns and "lon" not in table.columns:
        raise InputError(
            f"{table.file} has no station positions: give a station list (stations=, or "
            "--stations)" + (", or columns lon, lat or x, y" if catalogue.format == "table" else "")
        )
    paths = [given for given in (picks, stations, sources) if isinstance(given, str | os.PathLike)]
    catalogue.paths = tuple(Path(path).absolute() for path in paths)

    known, _ = tabulate_sources(table.columns, catalogue.sources)
    usable = screening.usable_rows(table, has_list=listed is not None)
    screening.report_lookalikes(table)
    kept: dict[str, Any] = {
        name: column[usable]
        for name, column in table.columns.items()
        if name in COLUMNS and name not in SOURCE.values()
    }
    return Picks(
        **kept, sources=known, stations=listed, left_out=table.left_out, catalogue=catalogue
    )


def read_queries(queries: Any, *, columns: Mapping[str, str] | None = None) -> Columns:
    """Read a table of sources, each with a station or a position, at which to predict.

    Parameters
    ----------
    queries : path or DataFrame
    columns : mapping, optional
        As in `read_picks`.

    Returns
    -------
    dict
        The keyword arguments of `Result.predict`, and ``phase`` if the table has it, with every
        row in its order. Times and residuals in the table are not read.

    Examples
    --------
    >>> ttfill.io.write_table("queries.csv", {"event": ["EV1"], "sta": ["ST02"]})
    >>> list(ttfill.io.read_queries("queries.csv"))
    ['source', 'station']
    """
    headings = Headings(columns)
    if hasattr(queries, "iloc"):
        table = tables.frame_table(queries, "queries", headings)
    else:
        table = _table(str(queries), decode(read_bytes(queries), str(queries)), "queries", headings)
    headings.require_all_seen()
    _require_columns(table, ["source"], ["station", "x", "lon"])
    table.check(*table.columns)
    label = "station" if "station" in table.columns else "x" if "x" in table.columns else "lon"
    placed = screening.placed_rows(table.columns, np.logical_or)
    if label == "station":
        placed |= table.columns[label].astype(str) != ""
    table.require(label, placed, "given, with a station's name or a whole position")
    if table.left_out:
        warn(f"{table.file}: skipped {table.left_out.total():,} rows that are commented out")
    return table.columns


def _load(given: Any, headings: Headings) -> Catalogue:
    if hasattr(given, "iloc"):
        return _from_table(tables.frame_table(given, "picks", headings))
    if hasattr(given, "events"):
        return seismic_xml.from_catalog(given, "the Catalog")
    raw, file = read_bytes(given), str(given)
    if seismic_xml.recognise(raw):
        return seismic_xml.from_catalog(seismic_xml.load(raw, file, "QuakeML"), file)
    lines = decode(raw, file)
    head = "\n".join(lines[:_RECOGNISED_WITHIN])
    if src_rec.recognise(head):
        return src_rec.parse(file, lines)
    if pha.recognise(head):
        return pha.parse(file, lines)
    return _from_table(_table(file, lines, "picks", headings))


def _table(file: str, lines: list[str], kind: Kind, headings: Headings) -> Table:
    if (header := tables.find_header(lines, kind, headings)) is None:
        others = ", and is no .pha, src_rec or QuakeML file" if kind == "picks" else ""
        raise InputError(
            f"{file} has no header with names such as source, station, lon, lat{others}; "
            "the columns option maps other headings"
        )
    return tables.parse_table(file, lines, header, kind, headings)


def _from_table(table: Table) -> Catalogue:
    _require_columns(table, ["source"], VALUES)
    if (times := table.columns.get("travel_time")) is not None:
        is_date = np.isfinite(times) & (times > _EPOCH_SECONDS)
        table.require("travel_time", ~is_date, "seconds since the origin time")
    weighted = "weight" in table.columns and "uncertainty" not in table.columns
    table.check("weight")
    if weighted:
        table.columns["uncertainty"] = from_weights(table.columns["weight"])
    elif (uncertainty := table.columns.get("uncertainty")) is not None:
        unused = np.isnan(screening.values(table.columns)) | (table.columns.get("weight", 1) == 0)
        good = unused | np.isnan(uncertainty) | ((uncertainty > 0) & (uncertainty < np.inf))
        table.require("uncertainty", good, "finite and positive")
        uncertainty[table.columns.get("weight", 1) == 0] = np.inf
    return Catalogue("table", table, _events(table), weighted=weighted)


def _require_columns(table: Table, *needs: Any) -> None:
    for choices in needs:
        if table.columns.keys().isdisjoint(choices):
            raise InputError(
                f"{table.file} has no column {' or '.join(choices)} with anything in it "
                f"(recognised: {', '.join(table.columns) or 'none'}); "
                "the columns option maps other headings"
            )


def _events(table: Table) -> dict[str, Event]:
    """Origin times and magnitudes, which only the catalogue writers use and report if absent."""
    events = {}
    columns = table.columns
    for row in factorise(columns["source"])[1]:
        try:
            time = clock_fields(datetime.fromisoformat(str(columns["origin_time"][row])))
        except (KeyError, ValueError, OverflowError):
            time = None
        magnitude = str(columns["magnitude"][row]) if "magnitude" in columns else ""
        events[str(columns["source"][row])] = Event(time, magnitude)
    return events


def _add_stations(catalogue: Catalogue, given: Any, headings: Headings) -> Sites:
    _require_columns(catalogue.picks, ["station"])
    columns = catalogue.picks.columns
    table = site_lists.read_list(given, "stations", headings)
    if table.counted_in == "station":  # from ObsPy
        table.columns["station"] = seismic_xml.respell(table.columns["station"], columns["station"])
    if catalogue.format == "obspy":
        columns["station"] = seismic_xml.respell(columns["station"], table.columns["station"])
    for pair in POSITIONS:
        if pair[0] in columns and pair[0] not in table.columns:
            raise InputError(
                f"{catalogue.picks.file} has {' and '.join(pair)} for its stations and "
                f"{table.file} does not: give positions in one way, or leave out the list"
            )
    listed = site_lists.distinct_sites(table, "station", STATION)
    site_lists.locate(columns, listed, "station", STATION)
    return listed


def _add_sources(catalogue: Catalogue, given: Any, headings: Headings) -> None:
    if catalogue.format != "table":
        raise InputError(
            f"{catalogue.picks.file} places its own events: leave out sources "
            "(a query may place a new one)"
        )
    table = site_lists.read_list(given, "sources", headings)
    listed = site_lists.distinct_sites(table, "source", SOURCE)
    columns = catalogue.picks.columns
    site_lists.locate(columns, listed, "source", SOURCE)
    if (unlisted := listed.find(columns["source"]) < 0).any():
        warn(f"sources that {table.file} does not list: {first_few(columns['source'][unlisted])}")
    picked, _ = tabulate_sources(columns, None)
    catalogue.sources = picked.join(listed[picked.find(listed.name) < 0])
    catalogue.events |= {name: event for name, event in _events(table).items() if event.time}
