"""Tables as people save them."""

import re

import numpy as np
import pandas as pd
import pytest
from io_samples import QUERIES, STATIONS, TABLE, assert_same, save

from ttfill.errors import InputError, TtfillWarning
from ttfill.io import read_picks, read_queries

HEADER, BODY = TABLE.split("\n", 1)
ALIASES = "event_id,sta,longitude,latitude,elev,evlo,evla,depth,pha,tt,sigma"
SPELLINGS = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.encode("utf-16"),
    "UTF-16 without a mark": TABLE.encode("utf-16-be"),
    "UTF-32": TABLE.encode("utf-32"),
    "Windows-1252": TABLE.encode("cp1252"),
    "separate accents": TABLE.replace("ü", "u\u0308"),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "white space": TABLE.replace(",", "  \t "),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', TABLE),
    "Excel's separator line": "sep=;\n" + TABLE.replace(",", ";"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
    "spaces around cells": TABLE.replace(",", " , "),
    "trailing separators": TABLE.replace("\n", ",\n") + ",,,\n",
    "typographic minus": TABLE.replace("-", "−"),
    "capitals and words": HEADER.upper().replace("_", " ") + "\n" + BODY,
    "aliases": f"{ALIASES}\n{BODY}",
    "evid": TABLE.replace("source,", "evid,", 1),
    "title": "Event and station list, with time\n\n" + TABLE,
    "comments and empty rows": f'# "source, station\n{HEADER}\n\n# a 5" disk\n  \n{BODY}\n\n',
    "header as a comment": "# " + TABLE.replace(",", " "),
    "joined files": TABLE.replace("\n12,", f"\n\ufeff{HEADER}\n12,"),
    "unknown column": f"{HEADER},note\n" + BODY.replace("\n", ',"two\n# lines"\n'),
    "units": TABLE.replace("elevation", "Elev (m)").replace("0.25", "250").replace("1.5", "1500"),
}


@pytest.fixture
def clean(tmp_path):
    return read_picks(save(tmp_path, TABLE, "clean.csv"))


def test_the_clean_table(clean):
    assert clean.source.tolist() == ["007", "007", "007", "12"]
    assert clean.station.tolist() == ["NA", "Züri", "NA", "Züri"]
    assert clean.travel_time.tolist() == [4.25, 4.75, 7.5, 3.875]
    assert clean.sources.z.tolist() == [7.5, -0.5]
    assert clean.stations.z.tolist() == [0.25, 1.5]
    assert clean.left_out == {}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_clean_result(tmp_path, clean, spelling):
    assert_same(read_picks(save(tmp_path, SPELLINGS[spelling])), clean)


def test_other_headings_can_be_mapped(tmp_path, clean):
    path = save(tmp_path, TABLE.replace("source,", "Quake No.,").replace("travel_time", "x"))
    assert_same(read_picks(path, columns={"source": "quake no", "travel_time": "x"}), clean)
    with pytest.raises(InputError, match=r"'Quake No\.' is none of ours"):
        read_picks(path, columns={"Quake No.": "source"})
    with pytest.raises(InputError, match="no table has the heading 'err'"):
        read_picks(save(tmp_path, TABLE), columns={"uncertainty": "err"})


def test_a_bare_time_is_a_travel_time_only_if_nothing_else_is_a_value(tmp_path):
    assert read_picks(save(tmp_path, "source,x,y,time\na,0,0,2.5")).travel_time == [2.5]
    picks = read_picks(save(tmp_path, "source,x,y,time,residual\na,0,0,2020-01-02,0.5"))
    assert picks.travel_time is None


def test_frames_take_aliases_and_keep_integers(clean):
    frame = clean.to_frame().rename(columns={"station": "Sta", "travel_time": "TT"})
    assert_same(read_picks(frame.convert_dtypes().set_index("source")), clean)
    assert read_picks(frame.assign(source=[1, 1, 1, 2])).sources.name.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"row 0: lat must be within ±90°, not 145\.2"):
        read_picks(frame.assign(lat=frame.lat + 100))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.75", "about 5", "line 3: travel_time must be a number, not 'about 5'"),
        ("4.75", "4_75", "line 3: travel_time must be a number"),
        ("4.75", "inf", "line 3: travel_time must be finite"),
        ("4.75", "1577934245.6", "line 3: travel_time must be seconds since the origin time"),
        ("4.75", "4,75", "line 3: found 12 fields"),
        ("4.75", '"4,750"', "line 3: the ',' in '4,750' may mark thousands"),
        ("4.75,0.1", "4.75", "line 3: found 10 fields"),
        ("4.75,0.1", "4.75,-0.1", "line 3: uncertainty must be finite and positive"),
        ("4.75", '"4.75', "line 3: a quotation mark is never closed"),
        ("4.75", "4.75\0", "line 3: found a NUL"),
        ("\n12,", "\n,", "line 5: source must be named"),
        ("\n12,", "\nTotal,", "line 5: this looks like a row of totals"),
        ("\n12,", f"\n{'x' * 999},", "line 5: source 'xxx.*longer than"),
        ("phase", "LAT", "line 1: both 'lat' and 'LAT' could be the column lat"),
        (",lat,", ",north-ish,", "lon is given without lat"),
        ("travel_time", "speed", "has no column residual or travel_time"),
        (BODY, "", "has no rows of data"),
        (HEADER, "", "has no header"),
        (TABLE, " \n", "is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_tables_name_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"picks\.txt.* {message}"):
        read_picks(save(tmp_path, TABLE.replace(old, new)))


def test_files_that_are_no_text(tmp_path):
    for content, message in [
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\x03\x04", "cut off"),
        (b"CDF\x01", "NetCDF"),
    ]:
        with pytest.raises(InputError, match=message):
            read_picks(save(tmp_path, content))
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        read_picks(tmp_path / "absent")


def test_a_doubtful_code_page_is_reported(tmp_path):
    with pytest.warns(TtfillWarning, match="line 3: the encoding is not UTF-8"):
        read_picks(save(tmp_path, TABLE.replace("Züri", "Москва").encode("cp1251")))


def test_a_stray_byte_spoils_no_other_name(tmp_path, clean):
    with pytest.warns(TtfillWarning, match="line 5: the encoding"):
        picks = read_picks(save(tmp_path, TABLE.encode().replace("ü".encode(), b"\xfc", 1)))
    assert_same(picks, clean)


def test_names_that_differ_in_case_are_reported(tmp_path):
    with pytest.warns(TtfillWarning, match="nearly alike, and kept apart: ZÜRI and Züri"):
        read_picks(save(tmp_path, TABLE.replace("Züri", "ZÜRI", 1)))


def test_everything_left_out_is_counted_in_one_warning(tmp_path):
    rows = ["a,1,1,,1", "b,1,1,n/a,1", "b,,1,2,1", "b,1,1,2,0", "#b,1,1,2,1", "c,1,1,2,-0.25"]
    with pytest.warns(TtfillWarning, match="left out 5 of 6 picks") as caught:
        picks = read_picks(save(tmp_path, "\n".join(["source,x,y,residual,weight", *rows])))
    assert len(caught) == 1
    counts = {"empty value": 2, "empty position": 1, "zero weight": 1, "commented out": 1}
    assert picks.left_out == counts
    assert picks.sources.name.tolist() == ["a", "b", "c"]
    assert picks.uncertainty.tolist() == [4]


def test_elevations_too_high_for_km_are_metres(tmp_path, clean):
    with pytest.warns(TtfillWarning, match="taken to be in metres"):
        picks = read_picks(save(tmp_path, TABLE.replace("0.25", "250").replace("1.5", "1500")))
    assert_same(picks, clean)


BARE = "evid,sta,tt\nb,NA,1\na,007,2\n"
STATION_LISTS = {
    "hypoDD": STATIONS,
    "title and comments": "Stations with lat and lon\n# name lat lon elev_m\n\n" + STATIONS,
    "commas": re.sub(" +", ",", STATIONS),
    "table": "Code;Latitude;Longitude;Elevation [m]\n" + re.sub(" +", ";", STATIONS),
    "UTF-16": STATIONS.encode("utf-16"),
    "listed twice": STATIONS + STATIONS,
}


@pytest.mark.parametrize("spelling", STATION_LISTS)
def test_station_lists(tmp_path, spelling):
    stations = save(tmp_path, STATION_LISTS[spelling], "stations")
    picks = read_picks(save(tmp_path, BARE), stations=stations)
    assert (picks.lat.tolist(), picks.lon.tolist()) == ([45.2, 45.1], [10.1, 9.8])
    assert picks.elevation.tolist() == [0.25, -0.02]
    assert picks.stations.name.tolist() == ["NA", "BRG", "007", "IDLE"]


def test_a_station_listed_at_two_places_is_reported(tmp_path):
    stations = save(tmp_path, STATIONS + "NA 45.3 10.1\n", "stations")
    with pytest.warns(TtfillWarning, match=r"two different places.*NA \(see lines 1 and 5\)"):
        assert read_picks(save(tmp_path, BARE), stations=stations).lat[0] == 45.2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STATIONS + "007 45.0\n", "line 5: expected 'name lat lon"),
        ("NA -121.5 37.2\n", "line 1: lat must be within"),
        ("X 1 2\n", "no usable picks .*2 stations are not listed: NA, 007"),
        ("nothing here\n", "no lines like"),
    ],
)
def test_broken_station_lists(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_picks(save(tmp_path, BARE), stations=save(tmp_path, content, "stations"))


def test_picks_without_positions_ask_for_a_list(tmp_path):
    with pytest.raises(InputError, match="give a station list"):
        read_picks(save(tmp_path, BARE))


def test_a_source_table_places_sources_and_adds_quiet_ones(tmp_path):
    sources = pd.DataFrame({"id": ["quiet", "a", "b"], "lon": [1, 2, 3], "lat": 4, "depth": 5})
    stations = save(tmp_path, STATIONS, "stations")
    picks = read_picks(save(tmp_path, BARE), stations=stations, sources=sources)
    assert picks.sources.name.tolist() == ["b", "a", "quiet"]
    assert (picks.source_lon.tolist(), picks.source_depth.tolist()) == ([3, 2], [5, 5])
    with pytest.warns(TtfillWarning, match="does not list: b"):
        picks = read_picks(save(tmp_path, BARE), stations=stations, sources=sources[:2])
    assert np.isnan(picks.source_lon[0])


def test_queries_keep_every_row_and_ignore_times(tmp_path):
    queries = read_queries(save(tmp_path, QUERIES))
    assert {name: column.tolist() for name, column in queries.items()} == {
        "source": ["101", "ab103", "101"],
        "station": ["007", "NA", "007"],
        "phase": ["P", "S", "P"],
    }
    with pytest.raises(InputError, match="line 3: station must be given"):
        read_queries(save(tmp_path, QUERIES.replace("NA", "")))
    with pytest.raises(InputError, match="line 2: x must be given"):
        read_queries(save(tmp_path, "source,x,y\na,1,\n"))
