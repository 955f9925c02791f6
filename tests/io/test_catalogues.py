"""Reading hypoDD, TomoATT and ObsPy catalogues."""

import numpy as np
import pytest
from io_samples import PHA, SRC_REC, STATIONS, assert_same, save

from ttfill.errors import InputError, TtfillWarning
from ttfill.io import read_picks, read_queries

SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows-1252": lambda text: f"# Zürich\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "title": lambda text: f"Source and station time picks\n\n{text}",
    "comments": lambda text: text.replace("\n", "\n# checked in 2021 by A. B.\n  \n"),
    "remarks": lambda text: text.replace("  P\n", "  P # clear\n"),
    "no space after the hash": lambda text: text.replace("# 2", "#2"),
}


@pytest.fixture
def read(tmp_path):
    stations = save(tmp_path, STATIONS, "stations")
    return lambda content: read_picks(save(tmp_path, content), stations=stations)


def test_pha_with_its_oddities(read):
    """Seconds of 60.00, NaN errors, letters in an id, a negative weight, an event with no picks."""
    picks = read(PHA)
    assert picks.sources.name.tolist() == ["101", "102", "ab103"]
    assert picks.sources.z.tolist() == [7.5, 3, 5]
    assert picks.source_lat.tolist() == [45, 45, 45, 44.99]
    assert picks.station.tolist() == ["NA", "BRG", "NA", "007"]
    assert picks.travel_time.tolist() == [4.25, 4.75, 7.5, 3.875]
    assert picks.uncertainty.tolist() == [1, 2, 5, 10]
    assert picks.phases == ("P", "S")


def test_src_rec_weights_are_inverse_variances(tmp_path):
    picks = read_picks(save(tmp_path, SRC_REC))
    assert picks.sources.name.tolist() == ["ev101", "ev102", "ev103"]
    assert picks.uncertainty.tolist() == [1, 2, 5, 1]
    assert picks.elevation.tolist() == [0.25, 1.5, 0.25, -0.02]
    assert picks.lon.tolist() == [10.1, 10.3, 10.1, 9.8]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("text", [PHA, SRC_REC], ids=["pha", "src_rec"])
def test_spellings_give_the_clean_result(read, text, spelling):
    assert_same(read(SPELLINGS[spelling](text)), read(text))


def test_pha_counts_what_it_leaves_out(read):
    with pytest.warns(TtfillWarning, match="left out 3 of 7 picks.*not listed: FAR"):
        picks = read(PHA + "FAR 9 1 P\nBRG 4 0.0 P\nNA NaN 1 P\n")
    assert picks.left_out == {"unknown station": 1, "zero weight": 1, "empty value": 1}


def test_src_rec_counts_what_it_leaves_out(read):
    text = SRC_REC.replace(" 1 ev103", " 3 ev103").replace("ev101 0.5", "ev101 0") + (
        "2 0 007 45.1 9.8 -20.0 1 NA 45.2 10.1 250.0 P,cs 0.3 1.0\n"
        "2 0 007 45.1 9.8 -20.0 0 ev101 45.0 10.0 7.5 P,cr -0.2\n"
    )
    with pytest.warns(TtfillWarning, match="left out 5 of 6"):
        assert read(text).left_out == {"differential time": 2, "zero weight": 3}


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PHA, " NaN   102", "   102", "line 5: an event line needs 14 fields"),
        (PHA, "ab103", "ab 103", "line 6: an event line needs 14 fields"),
        (PHA, "ab103", "101", "line 6: the id '101' already belongs to another event, on line 1"),
        (PHA, "2020  3  1", "2020 Mar 1", "line 6: '2020 Mar 1 0 0 0.00' is no year"),
        (PHA, "44.9900", "144.99", "line 6: source_lat must be within"),
        (PHA, "-0.500  P", "P", "line 3: expected 'station time weight phase'"),
        (PHA, "4.750", "4,750", "line 3: travel_time must be a number"),
        (PHA, "# 2020  1", "X 1 1 P\n# 2020  1", "line 1: a pick comes before"),
        (SRC_REC, " 3 ev101", " 4 ev101", "line 1: the source announces '4' receivers, but 3"),
        (SRC_REC, "P 4.75 0.25", "P", "line 3: a source line needs 13 or 14 fields"),
        (SRC_REC, "0.25", "-0.25", "line 3: weight must be zero or positive"),
        (SRC_REC, "ev101 0.5", "ev101 x", "line 1: the source's weight must be a number"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_catalogues_name_the_line(read, text, old, new, message):
    with pytest.raises(InputError, match=f"picks.txt, {message}"):
        read(text.replace(old, new))


@pytest.fixture
def obspy():
    return pytest.importorskip("obspy")


@pytest.fixture
def catalog(obspy, tmp_path):
    return obspy.read_events(save(tmp_path, PHA.replace("NaN", "1"), "a.pha"), "HYPODDPHA")


@pytest.fixture
def inventory(obspy):
    kinds = obspy.core.inventory
    rows = [line.split() for line in STATIONS.splitlines()]
    stations = [kinds.Station(name, *map(float, place)) for name, *place in rows]
    return kinds.Inventory([kinds.Network("XX", stations)])


def test_obspy_objects_and_their_xml_match_the_phase_file(tmp_path, read, catalog, inventory):
    expected = read(PHA)
    catalog.write(tmp_path / "events.xml", "QUAKEML")
    inventory.write(str(tmp_path / "stations.xml"), "STATIONXML")
    assert_same(read_picks(catalog, stations=inventory), expected)
    assert_same(read_picks(tmp_path / "events.xml", stations=tmp_path / "stations.xml"), expected)
    assert_same(read_picks(save(tmp_path, PHA), stations=inventory), expected)
    with pytest.raises(InputError, match=r"stations\.xml cannot be read as QuakeML"):
        read_picks(tmp_path / "stations.xml")


def test_network_codes_and_pick_errors(tmp_path, catalog, inventory):
    for number, pick in enumerate([pick for event in catalog for pick in event.picks], 1):
        pick.waveform_id.network_code = "XX"
        pick.time_errors.uncertainty = number / 10
    picks = read_picks(catalog, stations=inventory)
    assert picks.station.tolist() == ["XX.NA", "XX.BRG", "XX.NA", "XX.007"]
    assert picks.uncertainty.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert read_picks(catalog, stations=save(tmp_path, STATIONS)).station[0] == "NA"


def test_obspy_picks_that_cannot_be_used_are_counted(catalog, inventory):
    catalog[0].picks[0].evaluation_status = "rejected"
    del catalog[0].origins[0].arrivals[1]
    catalog[2].origins.clear()
    with pytest.warns(TtfillWarning, match="left out 3 of 4"):
        picks = read_picks(catalog, stations=inventory)
    reasons = ["rejected", "not used by the origin", "event without an origin"]
    assert picks.left_out == dict.fromkeys(reasons, 1)


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    ("file", "stations", "events", "total", "unknown"),
    [
        ("hypodd/Calaveras.pha", "hypodd/station.sel", 308, 13_769, 216),
        ("hypodd/Calaveras_train.pha", "hypodd/station.sel", 308, 13_769 - 2672, 216),
        ("hypodd/El16.pha", "hypodd/station.dat", 16, 563, 3),
        ("tomoatt/src_rec_file_eg", None, 2501, 19_885, 0),
        ("imush/field_picks.csv", None, 419, 13_386, 0),
        ("imush/paper_picks.csv", None, 64, 3842, 0),
    ],
)
def test_public_catalogues_have_their_published_counts(
    data, file, stations, events, total, unknown
):
    picks = read_picks(data / file, stations=stations and data / stations)
    assert (len(picks.sources), len(picks)) == (events, total - unknown)
    assert picks.left_out == ({"unknown station": unknown} if unknown else {})
    assert np.isfinite(picks.projected().source_x).all()


def test_public_queries(data):
    assert len(read_queries(data / "hypodd/Calaveras_test.csv")["station"]) == 2672
