"""The kinds behind the cases: other layouts of tables, lists, archives and catalogues."""

import bz2
import gzip
import lzma
import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
from io_samples import (
    CASES,
    CNV,
    EVENT_DAT,
    PHA,
    SRC_REC,
    STATIONS,
    TABLE,
    VELEST_STATIONS,
    assert_same,
    save,
)
from numpy.testing import assert_allclose

from ttfill import InputError, TtfillWarning, read_picks

LIST = CASES / "base/station.dat"
BASE = read_picks(CASES / "base/phase.pha", stations=LIST)
HYP = (CASES / "nonlinloc/l.20200101.010204.grid0.loc.hyp").read_text()


@pytest.fixture
def read(tmp_path):
    def from_texts(picks, stations=None, sources=None):
        lists = {"stations": stations, "sources": sources}
        lists = {k: save(tmp_path, v, k) if isinstance(v, str) else v for k, v in lists.items()}
        return read_picks(save(tmp_path, picks), **lists)

    return from_texts


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(read, module):
    packed = module.compress(TABLE.encode())
    assert_same(read(packed), read(TABLE))
    with pytest.raises(InputError, match="damaged or cut off"):
        read(packed[:-20])


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_an_archive_of_one_file_an_event(tmp_path, kind):
    (folder := tmp_path / "events").mkdir()
    for number, text in enumerate((CASES / "base/phase.pha").read_text().split("#")[1:]):
        save(folder, "#" + text, f"{number}.pha")
    assert_same(read_picks(folder, stations=LIST), BASE)
    assert_same(
        read_picks(shutil.make_archive(tmp_path / "all", kind, folder), stations=LIST), BASE
    )


def test_ids_that_start_again_in_each_file(tmp_path):
    days = [save(tmp_path, PHA.replace("2020", year), year) for year in ("2020", "2024")]
    with pytest.warns(TtfillWarning, match="got a suffix: 101~2"):
        picks = read_picks([*days, days[0]], stations=save(tmp_path, STATIONS))
    assert (len(picks), len(picks.sources)) == (12, 6)
    with pytest.raises(InputError, match="cannot be read as one catalogue"):
        read_picks([days[0], save(tmp_path, SRC_REC)])


def test_parquet_and_a_workbook_of_three_sheets(tmp_path):
    pytest.importorskip("pyarrow")
    picks, events = (pd.read_csv(CASES / f"clock_times/gamma_{n}.csv") for n in ("picks", "events"))
    picks = picks[:-1].assign(phase_time=pd.to_datetime(picks.phase_time))
    picks.to_parquet(tmp_path / "picks")
    with pd.ExcelWriter(book := tmp_path / "all.xlsx") as sheets:
        events.to_excel(sheets, sheet_name="events", index=False)
        picks.to_excel(sheets, sheet_name="picks", index=False, startrow=2)
        pd.read_csv(CASES / "clock_times/stations.csv").to_excel(sheets, sheet_name="stations")
    for given in (picks, tmp_path / "picks", book):
        found = read_picks(given, stations=book, sources=book)
        assert_allclose(found.travel_time, BASE.travel_time, atol=1e-9)
        assert_allclose(found.elevation, BASE.elevation)


def test_a_row_of_units(read):
    header, body = TABLE.replace("0.25", "250").replace("1.5", "1500").split("\n", 1)
    assert_same(read(f"{header}\n,-,°,[deg],(m),deg,deg,km,,s,s\n{body}"), read(TABLE))


@pytest.mark.parametrize(
    ("arrival", "origin"),
    [
        ("2020-01-02T00:00:03.25Z", "2020-01-01 23:59:59"),
        ("2020/01/02 00:00:03.25", "2020-01-02T00:59:59+01:00"),
        ("00:00:03.25", "2020-01-01T23:59:59"),
        ("1577923203.25", "2020-01-01T23:59:59"),
        ("2020-01-01T23:59:60.00", "23:59:55.75"),
        ("5004.25", "5000"),
        ("4.25", "2020-01-01T12:00:00"),
    ],
)
def test_arrival_and_origin_times(read, arrival, origin):
    picks = read(f"event,x,y,arrival_time,origin_time\na,0,0,{arrival},{origin}")
    assert picks.travel_time.tolist() == [4.25]


def test_a_date_that_could_be_two_days_is_refused(read):
    with pytest.raises(InputError, match="line 2: arrival_time must be a time such as"):
        read("event,x,y,arrival_time,origin_time\na,0,0,01/02/2020 00:00:03,2020-02-01T00:00:00")


def test_pyocto_events_merged_with_their_picks():
    events, picks = (
        pd.read_csv(CASES / f"clock_times/pyocto_{n}.csv") for n in ("events", "assignments")
    )
    merged = events.merge(picks, left_on="idx", right_on="event_idx", suffixes=("", "_pick"))
    with pytest.warns(TtfillWarning, match="taken for the events' positions"):
        found = read_picks(merged, stations=LIST)
    assert_allclose(found.travel_time, BASE.travel_time, atol=1e-9)
    assert_allclose([found.lon, found.source_lon], [BASE.lon, BASE.source_lon])


TWO_NETWORKS = "network,station,lon,lat\nAA,X,10,45\nBB,X,11,45\n"
TWO_SENSORS = """\
#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|StartTime|EndTime
AA|X|00|HHZ|45|10|500|0|2010-01-01T00:00:00|
AA|X|00|HNZ|45|10|500|0|2010-01-01T00:00:00|
AA|X|10|HHZ|45|10|200|300|2010-01-01T00:00:00|
"""


def test_two_networks_with_one_code(read):
    for text in ("source,net,sta,tt\na,BB,X,1\na,AA,X,2", "source,sta,tt\na,BB.X,1\na,AA.X,2"):
        picks = read(text, TWO_NETWORKS)
        assert (picks.station.tolist(), picks.lon.tolist()) == (["BB.X", "AA.X"], [11, 10])
    with pytest.raises(InputError, match=r"X could be AA\.X or BB\.X"):
        read("source,sta,tt\na,X,1", TWO_NETWORKS)
    with pytest.raises(InputError, match=r"lists one X, but the picks have BB\.X and AA\.X"):
        read(text, "X 45 10")


def test_location_codes_are_sensors_and_channels_are_not(read):
    picks = read("source,sta,tt\na,AA.X.00.HH,1\nb,AA.X.00.HN,1\na,AA.X.10.HH,2", TWO_SENSORS)
    assert picks.station.tolist() == ["AA.X.00", "AA.X.00", "AA.X.10.HH"]
    assert (picks.stations.z.tolist(), picks.stations.burial.tolist()) == ([0.5, 0.2], [0, 0.3])
    with pytest.raises(InputError, match=r"could be AA\.X\.00 or AA\.X\.10"):
        read("source,sta,tt\na,X,1", TWO_SENSORS)


def test_each_pick_gets_the_epoch_that_holds_it(read):
    epochs = "sta,lon,lat,start_time,end_time\nX,10,45,2000-01-01,2010-01-01\nX,11,45,2010-01-01,\n"
    text = "source,sta,tt,origin_time\na,X,1,2020-01-01T00:00:00\nb,X,1,2005-01-01T00:00:00\n"
    assert read(text, epochs).lon.tolist() == [11, 10]
    with pytest.warns(TtfillWarning, match="outside all their epochs"):
        assert read(text.replace("2005", "1995"), epochs).lon.tolist() == [11, 10]


def test_velest(read):
    with pytest.warns(TtfillWarning, match="neither P nor S: 1, zero weight: 1"):
        picks = read(CNV, VELEST_STATIONS)
    assert picks.station.tolist() == ["NA", "BRG", "NA", "1214", "1214", "007"]
    assert picks.travel_time.tolist() == [4.25, 4.75, 7.5, 13.88, 24, 3.88]
    assert picks.uncertainty.tolist() == [1, 2, 4, 1, 8, 1]
    assert (picks.lon[3], picks.lat[5], picks.elevation[1]) == (-10.5, -5.1, 1.5)
    assert (picks.sources.lon.tolist(), picks.sources.lat.tolist()) == ([-10, 110.05], [45, -5.01])


@pytest.mark.parametrize("network", ["", "ZQ "])
@pytest.mark.parametrize(
    "numbers", ["{t}", "{t} 0.25", "{km} {t}", "{deg} {t}", "{deg} {t} 0.25", "0.0 {t}"]
)
def test_every_layout_of_pytomoatt(read, network, numbers):
    lines = (CASES / "formats/src_rec_distance.dat").read_text().splitlines()
    for i, fields in enumerate(map(str.split, lines)):
        if len(fields) == 9:
            last = numbers.format(
                t=fields[8], km=fields[7], deg=round(float(fields[7]) / 111.19, 4)
            )
            lines[i] = f"{fields[0]} {fields[1]} {network}{' '.join(fields[2:7])} {last}"
    picks = read("\n".join(lines))
    assert picks.travel_time.tolist() == BASE.travel_time.tolist()
    assert set(picks.uncertainty) == {2 if "0.25" in numbers else 1}


@pytest.mark.parametrize(
    ("transform", "proj"),
    [
        (
            "LAMBERT RefEllipsoid Clarke-1880 {} FirstStdParal 44 SecondStdParal 47",
            "lcc +lat_1=44 +lat_2=47 +ellps=clrk80",
        ),
        ("TRANS_MERC RefEllipsoid WGS-84 {}", "tmerc +ellps=WGS84"),
        ("SIMPLE {}", "sinu +R=6371008.7714"),
    ],
)
def test_nonlinlocs_projections_with_a_rotation(read, transform, proj):
    projection = pyproj.Proj(f"+proj={proj} +lon_0=8 +lat_0=46 +units=km")
    north = 6371.0087714 * np.radians(46) * ("sinu" in proj)  # it knows no lat_0

    def degrees(x, y):
        turned = complex(x, y) * np.exp(1j * np.radians(30))
        return projection(turned.real, turned.imag + north, inverse=True)

    line = f"TRANSFORM {transform.format('LatOrig 46 LongOrig 8')} RotCW 30"
    text = HYP.replace(next(t for t in HYP.splitlines() if t.startswith("TRANSFORM")), line)
    with pytest.raises(InputError, match="give a station list"):  # the hypocentre disagrees
        read(text)
    lon, lat = degrees(3.20312, -2.59766)
    picks = read(text.replace("Lat 45.976657 Long 8.041405", f"Lat {lat} Long {lon}"))
    assert_allclose((picks.lon[-1], picks.lat[-1]), degrees(-17.3747, 11.2947), atol=2e-6)


def test_nonlinloc_rejected_cut_off_and_summary(read):
    with pytest.warns(TtfillWarning, match="rejected: 10"):
        assert len(read(HYP + HYP.replace("LOCATED", "REJECTED"))) == 10
    with pytest.raises(InputError, match="line 1: this event has no END_NLLOC"):
        read(HYP[:-200])
    with pytest.raises(InputError, match="summary of NonLinLoc"):
        read(HYP[: HYP.index("PHASE ID")] + "END_NLLOC")


def test_gtsrce_in_minutes_and_seconds(read):
    listed = (
        "GTSRCE A LATLONDM 45 30 S 10 15 W 0.2 0.5\nGTSRCE B LATLONDS 45 30 36 N 10 0 0 E -0.4 0"
    )
    picks = read("source,sta,tt\na,A,1\na,B,1", listed)
    assert_allclose(
        [picks.lat, picks.lon, picks.elevation], [[-45.5, 45.51], [-10.25, 10], [0.3, 0.4]]
    )


@pytest.mark.filterwarnings("ignore::UserWarning:obspy")
def test_a_nordic_file_through_obspy(tmp_path):
    catalog = pytest.importorskip("obspy").read_events(CASES / "base/events.xml")
    catalog.write(tmp_path / "select.out", "NORDIC")
    assert_allclose(
        read_picks(tmp_path / "select.out", stations=LIST).travel_time, BASE.travel_time, atol=0.051
    )


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("# 1 2\nNA 4.25 4.31 1.0 P\n", "dt.ct"),
        ("# 1 2 0.0\nNA 0.06 0.9 P\n", "dt.cc"),
        (EVENT_DAT, "event.dat"),
        ("1 45.0 10.0 7.5 0 0 0 1 1 1 2020 1 2 3 4 5.6 2.1 9 9 9 9 0.1 0.1 1\n", ".reloc"),
        ("NA ? HHZ ? P ? 20200101 0102 4.0666 GAU 5.00e-02 -1 -1 -1\n", ".obs"),
        ("NCOB NC  EHZ IPU0202001020304 0560  -5100\n", "HYPOINVERSE"),
        ("NCOBIPU0 200102030405.60\n", "HYPO71"),
        (b"000001D NA     HHZXX\x07\xe4\x00\x01", "miniSEED"),
    ],
)
def test_formats_that_are_refused_by_name(read, text, name):
    with pytest.raises(InputError, match=f"picks.txt is .*{name}"):
        read(text)


def test_small_arrival_and_origin_times_are_subtracted(read):
    assert read("event,x,y,arrival_time,origin_time\na,0,0,11.5,7.25").travel_time.tolist() == [
        4.25
    ]
    with pytest.raises(InputError, match="look like hhmmss"):
        read("event,x,y,arrival_time,origin_time\na,0,0,50759.1,50755.2\na,1,0,50802.1,50755.2")


def test_days_of_gamma_whose_ids_start_again(tmp_path):
    for name in ("picks", "events"):
        text = (CASES / f"clock_times/gamma_{name}.csv").read_text()
        (tmp_path / name).mkdir()
        for day in ("03-04", "03-05"):
            save(tmp_path / name, text.replace("03-04", day), day)
    save(tmp_path / "picks", "station_id,phase_time,phase_type,event_index\n", "quiet")
    with pytest.warns(TtfillWarning, match="passed over 1 files|no event: 2"):
        picks = read_picks(tmp_path / "picks", stations=LIST, sources=tmp_path / "events")
    assert len(picks.sources) == 8
    assert_allclose(picks.travel_time, np.tile(BASE.travel_time, 2), atol=1e-9)
    with pytest.warns(TtfillWarning, match="passed over 1 files|over an hour from its origin: 52"):
        assert (
            len(read_picks(tmp_path / "picks", stations=LIST, sources=tmp_path / "events/03-04"))
            == 52
        )


def test_distances_in_src_rec_that_are_out_of_date(read):
    text = (
        (CASES / "formats/src_rec_distance.dat")
        .read_text()
        .replace(" 44.0", " 44.01")
        .replace(" 43.9", " 43.91")
    )
    assert read(text).travel_time.tolist() == BASE.travel_time.tolist()


def test_nordic_classes_and_names(read):
    pytest.importorskip("obspy")
    lines = [
        " 2013  9 1 0411 15.7 L  44.000  10.900  8.5  VUW  8 0.2 0.6LVUW".ljust(79) + "1",
        " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7",
        *(f" KQ0{n} SZ IP   {grade}    411 17.24".ljust(80) for n, grade in enumerate("0349", 1)),
    ]
    with pytest.warns(TtfillWarning, match="zero weight: 2"):
        picks = read("\n".join(lines) + "\n", LIST)
    assert (picks.uncertainty.tolist(), picks.source[0]) == ([1, 8], "20130901T041115.70")


@pytest.mark.parametrize(
    "listed",
    [
        "station,lon,lat,elevation,network,start_time\n10.1,10,45,0.961,ZQ,2020-01-01",
        "station,lon,lat,Elevation (m a.s.l.)\n10.1,10,45,961",
        "station,lon,lat,elev_masl,sensor_depth\n10.1,10,45,961,surface",
        "10.1 45.0 10.0 961",
    ],
)
def test_elevations_in_their_own_units(read, listed):
    assert read("source,sta,tt\na,10.1,1", listed).elevation.tolist() == [0.961]


def test_a_station_that_changed_its_network(read):
    with pytest.warns(TtfillWarning, match="taken for one station"):
        assert read("source,sta,tt\na,AA.X,1\nb,BB.X,2", "X 45 10").lon.tolist() == [10, 10]


def test_degrees_are_used_where_only_they_are_common(read):
    picks = read("source,sta,tt,evlo,evla\na,X,1,10,45", "id,lon,lat,x(km),y(km)\nX,10,45.1,70,80")
    assert picks.projected().source_y == pytest.approx(-11.11, abs=0.01)


def test_a_folder_of_nonlinloc_with_its_other_files(tmp_path):
    save(tmp_path, HYP, "a.hyp")
    save(tmp_path, "#  ID  Phase  Nres  AveRes\nLOCDELAY  S0 P 3 0.01 0.02 -0.01 0.03\n", "a.stat")
    with pytest.warns(TtfillWarning, match="passed over 1 files"):
        assert len(read_picks(tmp_path)) == 10
