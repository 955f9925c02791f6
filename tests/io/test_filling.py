"""Catalogues with filled picks."""

from functools import partial

import numpy as np
import pyproj
import pytest
from io_samples import PHA, SRC_REC, STATIONS, TABLE, Plane, assert_same, save

from ttfill._api.interpolation import interpolate
from ttfill._data.grid import Grid
from ttfill._data.picks import Picks
from ttfill.errors import InputError, TtfillWarning
from ttfill.io import read_picks, writing

pytestmark = pytest.mark.filterwarnings("ignore:.*left out [0-9,]+ of")

write = partial(writing.write, min_picks=0)  # the samples have few picks

ODD_PHA = PHA + "FAR   9.0  1.0  P\nBRG   4.0  0.0  P\n"
DIFFERENTIAL = "2 0 007 45.1 9.8 -20.0 1 NA 45.2 10.1 250.0 P,cs 0.3 1.0"


def planes(picks, **options):
    return [Plane(picks, phase, **options) for phase in picks.phases]


def lines(path, *, filled):
    return [line for line in path.read_text().splitlines() if ("filled" in line) == filled]


@pytest.fixture
def stations(tmp_path):
    return save(tmp_path, STATIONS, "stations")


@pytest.fixture
def pha(tmp_path, stations):
    return read_picks(save(tmp_path, ODD_PHA), stations=stations)


def test_pha_keeps_every_observed_line_and_fills_the_gaps(tmp_path, pha, stations):
    out = tmp_path / "out.pha"
    written = write(planes(pha), out)
    expected = ODD_PHA.splitlines()
    expected[4] = "# 2020 2 29 23 59 60.00 45.0100 10.0500 3.00 NaN 0.0 0.0 0.0 102"  # for ObsPy
    assert lines(out, filled=False) == expected
    # 3 events × (3 P + 1 S stations), less 4 usable picks and one of zero weight.
    assert (written.observed, written.filled, written.station_list) == (6, 7, None)
    again = read_picks(out, stations=stations)
    assert_same(again, pha)
    assert again.left_out == pha.left_out | {"filled by ttfill": 7}
    write(planes(again), tmp_path / "twice.pha")
    assert (tmp_path / "twice.pha").read_text() == out.read_text()


def test_obspy_reads_our_pha_with_times_and_weights(tmp_path, pha, stations):
    obspy = pytest.importorskip("obspy")
    write(planes(pha), tmp_path / "out.pha")
    events = obspy.read_events(tmp_path / "out.pha")
    assert [len(event.picks) for event in events] == [4, 4, 5]
    pick, origin = events[0].picks[3], events[0].origins[0]
    x, y = pha.projected().x[3], pha.projected().y[3]
    assert (pick.waveform_id.station_code, pick.phase_hint) == ("007", "P_filled")
    assert pick.time - origin.time == pytest.approx(20 + x / 100 - y / 1000, abs=1e-4)
    assert origin.arrivals[3].time_weight == 0.8  # 0.04 / hypot(0.04, 0.03)
    assert_same(read_picks(events, stations=stations), pha)


def test_src_rec_holds_one_phase_and_keeps_every_observed_line(tmp_path):
    text = SRC_REC.replace(" 1 ev103", " 2 ev103") + DIFFERENTIAL + "\n"
    picks = read_picks(save(tmp_path, text))
    out, beside = tmp_path / "out.src_rec", tmp_path / "out_S.src_rec"
    written = write(planes(picks), out)
    assert (written.by_phase, written.observed) == ({"P": out, "S": beside}, 4)
    expected = text.replace(" 0 ev102", " 3 ev102").replace(" 2 ev103", " 4 ev103")
    expected = expected.replace("4.25", "4.25 1.0").replace("3.875", "3.875 1.0").splitlines()
    s_line = expected.pop(3)
    assert lines(out, filled=False) == expected
    assert [line for line in lines(beside, filled=False) if " ev" not in line] == [s_line]
    first = lines(out, filled=True)[0].split()
    assert first[:7] + first[8:] == ["0", "2", "007", "45.1", "9.8", "-20", "P_filled", "0.64"]
    assert_same(read_picks(out), picks[picks.phase == "P"])
    assert_same(read_picks(beside), picks[picks.phase == "S"])


def test_later_phases_never_pass_for_first_arrivals(tmp_path, stations):
    text = PHA.replace("4.250  1.000  P", "4.250 1 Pn\nNA 4.4 1 Pg\nNA 6 1 PmP\nNA 9 1 IAML")
    picks = read_picks(save(tmp_path, text), stations=stations)
    results = [Plane(picks, label) for label in ("Pn", "Pg", "PmP")]
    with pytest.warns(TtfillWarning, match="PmP is not filled"):
        written = write(results, tmp_path / "out.pha")
    assert written.filled == 2  # at NA, for the two events that it missed
    with pytest.warns(TtfillWarning, match="PmP is not filled|3 picks are left out"):
        written = write(results, tmp_path / "out.src_rec")
    assert read_picks(written.path).phase.tolist() == ["Pn", "P", "P"]


def test_a_real_station_is_filled_with_its_own_delay(tmp_path, pha):
    class Delayed(Plane):
        def predict(self, *where, station=None, **options):
            answer = super().predict(*where, **options)
            answer.travel_time += 100 * (station == "007")
            return answer

    written = write(Delayed(pha, "P"), tmp_path / "out.pha")
    late = {line.split()[0] for line in lines(written.path, filled=True) if " 12" in line}
    assert late == {"007"}


def test_max_std_cuts_off(tmp_path, pha):
    written = write(planes(pha), tmp_path / "out.pha", max_std=0.1)
    assert (written.filled, written.cut_off) == (2, 5)
    assert {line.split()[0] for line in lines(written.path, filled=True)} == {"007"}
    with pytest.raises(InputError, match="max_std needs error bars"):
        write(planes(pha, has_std=False), tmp_path / "out.pha", max_std=0.1)


def test_without_error_bars_filled_picks_get_a_low_weight(tmp_path, pha):
    written = write(planes(pha, has_std=False), tmp_path / "out.pha")
    # The event without picks has four filled ones, which share the weight of one.
    assert {line.split()[2] for line in lines(written.path, filled=True)} == {"0.1", "0.05"}


def test_virtual_stations_come_with_their_list(tmp_path, pha):
    results = planes(pha)
    written = write(results, tmp_path / "out.pha", fill="grid")
    assert written.filled == 3 * 2 * 6
    as_measured = save(tmp_path, written.path.read_text().replace("_filled", ""), "all.pha")
    picks = read_picks(as_measured, stations=written.station_list)
    picks = picks.projected(results[0].picks.projection)
    virtual = picks[np.char.startswith(picks.station, "V")]
    expected = 20 + virtual.source_index + virtual.x / 100 - virtual.y / 1000
    assert virtual.travel_time == pytest.approx(expected, abs=1e-4)
    assert set(virtual.x.round(3)) == {-10, 0, 10}
    assert set(virtual.elevation) == {0.1}


def test_virtual_stations_keep_to_longitudes_past_180(tmp_path):
    picks = read_picks(save(tmp_path, SRC_REC.replace(" 10.", " 190.").replace(" 9.8", " 189.8")))
    written = write(planes(picks), tmp_path / "out.src_rec", fill="grid")
    assert {round(float(line.split()[4])) for line in lines(written.path, filled=True)} == {190}


def test_formats_convert_with_every_phase_and_value(tmp_path, pha):
    with pytest.warns(TtfillWarning, match="1 picks with no known station"):
        written = write(Plane(pha, "P"), tmp_path / "out.src_rec")
    converted = read_picks(list(written.by_phase.values()))
    assert converted.left_out["zero weight"] == 1
    assert_same(converted[[0, 1, 3, 2]], pha)
    with pytest.warns(TtfillWarning, match="ids of up to 9 digits.*ab103"):
        written = write(planes(converted), tmp_path / "back.pha")
    assert_same(read_picks(written.path, stations=written.station_list), pha)
    assert written.path.read_text().startswith("# 2020 1 2 3 4 5.60 45.0 10.0 7.5 2.1 ")


def test_a_table_becomes_a_catalogue(tmp_path):
    dated = TABLE.replace("\n", ",2020-01-02T04:04:05.6+01:00\n")
    dated = dated.replace("uncertainty,2020-01-02T04:04:05.6+01:00", "uncertainty,origin_time")
    picks = read_picks(save(tmp_path, dated))
    written = write(planes(picks), tmp_path / "out.pha")
    assert written.path.read_text().startswith("# 2020 1 2 3 4 5.600000 45.0 10.0 7.5 ")
    again = read_picks(written.path, stations=written.station_list)
    assert_same(again, picks.replace(uncertainty=[1, 2, 4, 1]))


def test_bare_arrays_become_a_catalogue_with_a_warning(tmp_path):
    place = {"source_lon": 10, "source_lat": 45}
    picks = Picks([1, 1, 2], lon=[10.1, 10.3, 10.1], lat=45, travel_time=[1, 2, 3], **place)
    with pytest.warns(TtfillWarning, match="no phase.*no origin time.*no depth"):
        written = write(Plane(picks), tmp_path / "out.src_rec")
    again = read_picks(written.path)
    assert again.station.tolist() == ["U000001", "U000002", "U000001"]
    assert (again.travel_time.tolist(), written.filled) == ([1, 2, 3], 1)


def test_what_a_catalogue_lacks_is_named(tmp_path):
    flat = Plane(Picks([1], x=0, y=0, residual=0))
    with pytest.raises(InputError, match=r"stations' lon and lat.*source_lat and travel times"):
        write(flat, tmp_path / "out.pha")


@pytest.mark.filterwarnings("ignore:.*no origin time")
def test_names_are_never_cut(tmp_path):
    picks = read_picks(save(tmp_path, TABLE.replace("Züri", "Long Valley")))
    with pytest.raises(InputError, match="cannot hold the station 'Long Valley'"):
        write(planes(picks), tmp_path / "out.src_rec")
    picks = read_picks(save(tmp_path, TABLE.replace("Züri", "LongValley")))
    with pytest.warns(TtfillWarning, match="up to 7 characters.*LongValley"):
        written = write(planes(picks), tmp_path / "out.pha")
    assert "\nLongValley " in written.path.read_text()


def test_the_station_list_never_replaces_an_input(tmp_path):
    picks = read_picks(save(tmp_path, PHA), stations=save(tmp_path, STATIONS, "out.stations.dat"))
    with pytest.raises(InputError, match="over the input"):
        write(planes(picks), tmp_path / "out.pha", fill="grid")
    assert not (tmp_path / "out.pha").exists()


def test_public_catalogues_round_trip(data, tmp_path):
    for file, listed, name in [
        (data / "hypodd/Calaveras.pha", data / "hypodd/station.sel", "out.pha"),
        (data / "tomoatt/src_rec_file_eg", None, "out.src_rec"),
    ]:
        picks = read_picks(file, stations=listed)
        written = write(planes(picks), tmp_path / name, max_std=0.1)
        assert written.filled > len(picks)
        assert_same(read_picks(written.path, stations=listed), picks)


@pytest.mark.filterwarnings("ignore::ttfill.errors.TtfillWarning")
def test_a_real_result_fills_in_the_picks_that_were_held_out(tmp_path):
    rng = np.random.default_rng(0)
    source, station = np.divmod(np.arange(20 * 12), 12)
    lon, lat = 10 + station % 4 / 10, 45 + station // 4 / 10
    source_lon, source_lat = (rng.normal(centre, 0.01, 20)[source] for centre in (10.1, 45.1))
    distance = pyproj.Geod(ellps="WGS84").inv(source_lon, source_lat, lon, lat)[2] / 1000
    true = np.hypot(distance, 5) / 6
    picks = Picks(
        source,
        station=station,
        lon=lon,
        lat=lat,
        source_lon=source_lon,
        source_lat=source_lat,
        source_depth=5,
        travel_time=true + rng.normal(0, 0.01, true.size),
    )
    held_out = np.arange(true.size) % 7 == 3
    written = write(interpolate(picks[~held_out], method="smooth"), tmp_path / "out.pha")
    times = [float(line.split()[1]) for line in lines(written.path, filled=True)]
    assert np.abs(times - true[held_out]).mean() < 0.02


def test_an_events_filled_picks_share_the_weight_of_its_measured_ones(tmp_path, pha):
    written = write(planes(pha), tmp_path / "out.pha", fill="grid")
    first_event = [float(line.split()[2]) for line in lines(written.path, filled=True)[:12]]
    assert max(first_event) == 0.8 * (3 / 12) ** 0.5  # 0.8 is 0.04 / hypot(0.04, 0.03)


def test_events_with_too_few_measured_picks_get_none(tmp_path, pha):
    assert writing.write(planes(pha), tmp_path / "out.pha").filled == 0
    written = writing.write(planes(pha), tmp_path / "out.pha", min_picks=3)
    assert (written.filled, written.unsupported, written.observed) == (1, 6, 6)
    assert len(lines(written.path, filled=True)) == 1


def test_the_limits_of_hypodd(tmp_path, pha):
    with pytest.warns(TtfillWarning) as caught:
        write(planes(pha, grid=Grid((0, 24, 0, 24), 1)), tmp_path / "out.pha", fill="grid")
    assert [str(w.message)[:30] for w in caught] == [
        "the file has 1,253 picks of on",
        "the file has 629 stations, and",
    ]
