"""Files in the layouts that real ones have. Unless a test says otherwise, each is base/ again."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from io_samples import CASES, EVENT_DAT, save
from numpy.testing import assert_allclose

import ttfill
from ttfill import InputError, TtfillWarning, read_picks
from ttfill.cli import main

PHASES, STATIONS = CASES / "base/phase.pha", CASES / "base/station.dat"
BASE = read_picks(PHASES, stations=STATIONS)
POSITIONS = ["lon", "lat", "elevation", "source_lon", "source_lat", "source_depth"]
CODES = [f"KQ0{number}" for number in range(1, 9)]


def read(picks, stations=STATIONS, sources=None, **options):
    if "xml" in f"{picks}{stations}":
        pytest.importorskip("obspy")
    lists = {"stations": stations, "sources": sources}
    return read_picks(CASES / picks, **{k: v and CASES / v for k, v in lists.items()}, **options)


def times_at_stations(picks, phase, names=CODES):
    result = ttfill.interpolate(picks, phase=phase)
    return result.predict(result.sources[:, None], station=names).travel_time


EXPECTED = {
    (phase, picks.uncertainty is not None): times_at_stations(picks, phase)
    for phase in "PS"
    for picks in (BASE, BASE.replace(uncertainty=None))
}


def assert_is_base(picks, names=CODES):
    assert picks.phases == ("P", "S")
    assert_allclose(picks.travel_time, BASE.travel_time, atol=1e-9)
    assert_allclose(picks.to_frame()[POSITIONS], BASE.to_frame()[POSITIONS], atol=1e-9)
    assert picks.residual is None
    for phase in "PS":
        expected = EXPECTED[phase, picks.uncertainty is not None]
        assert_allclose(times_at_stations(picks, phase, names), expected, atol=1e-6)


@pytest.mark.parametrize(
    "files",
    [
        ("base/events.xml",),
        (
            "clock_times/pyocto_assignments.csv",
            "clock_times/stations.csv",
            "clock_times/pyocto_events.csv",
        ),
        ("clock_times/seconds_of_day.csv", "clock_times/stations.csv", "clock_times/events.csv"),
        ("stations/picks.csv", "stations/stations_both.csv"),
        ("stations/picks.csv", "stations/fdsn.txt"),
        ("stations/picks.csv",),
        ("stations/netsta.pha",),
        ("stations/netsta.pha", "stations/fdsn.txt"),
        ("stations/netsta.pha", "clock_times/stations.csv"),
        *(
            (PHASES, f"stations/{name}")
            for name in (
                "real.dat",
                "gtsrce.txt",
                "stations.json",
                "unnamed_index.csv",
                "moved_station.xml",
            )
        ),
        *((f"phases/{name}",) for name in ("pg_pn.pha", "case.pha", "type_column.csv")),
        ("formats/src_rec_distance.dat", None),
        ("formats/src_rec_network.dat", None),
        *(
            (f"formats/{name}",)
            for name in ("extra_fields.pha", "phase.pha.gz", "seiscomp.xml", "real_phase_sel.txt")
        ),
        ("formats/tomodd_absolute.dat", STATIONS, "clock_times/events.csv"),
        ("formats/isc_arrivals.csv", None),
    ],
    ids=lambda files: " ".join(str(file).rpartition("/")[2] for file in files),
)
def test_the_same_survey_in_another_layout(files):
    assert_is_base(read(*files))


def test_gamma_leaves_out_picks_without_an_event():
    with pytest.warns(TtfillWarning, match="left out 1 of 53"):
        picks = read(
            *(f"clock_times/{name}.csv" for name in ("gamma_picks", "stations", "gamma_events"))
        )
    assert picks.left_out == {"no event": 1}
    assert_is_base(picks)


def test_clock_times_without_their_events_are_refused():
    with pytest.raises(InputError, match="clock times, and no origin times"):
        read("clock_times/gamma_picks.csv")
    with pytest.raises(InputError, match="look like clock times"):
        ttfill.interpolate(read("clock_times/seconds_of_day.csv"), phase="P")


def test_lotos_numbers_its_stations():
    assert_is_base(read("formats/lotos_rays.dat", "formats/lotos_stat_ft.dat"), range(1, 9))


def test_tomodd_with_event_dat(tmp_path):
    picks = read("formats/tomodd_absolute.dat", sources=save(tmp_path, EVENT_DAT))
    assert_is_base(picks)
    written = ttfill.write(ttfill.interpolate(picks, phase="P"), tmp_path / "out.pha")
    assert written.path.read_text().startswith("# 2031 3 4 5 7 7.25")


def test_a_broken_station_without_picks_is_a_warning():
    with pytest.warns(TtfillWarning, match=r"line 9: .*FARX -0\.5\\t1,234,567"):
        assert_is_base(read(PHASES, "stations/bad_unused_row.dat"))


def test_fdsn_elevations_are_metres():
    assert read(PHASES, "stations/low_coast.csv").stations.z.tolist() == [
        metres / 1000 for metres in (5, 4, 7, 2, 5, 2, 4, 11)
    ]


def test_rays_end_at_a_borehole_sensor_and_the_map_stays_on_the_ground():
    picks = read(PHASES, "stations/borehole.xml")
    assert_allclose(picks.elevation, np.where(picks.station == "KQ01", -1.539, BASE.elevation))
    result = ttfill.interpolate(picks, phase="P")
    assert result.predict("1", station="KQ01").elevation == -1.539
    assert result.predict("1", lon=10.8416, lat=43.8413).elevation == pytest.approx(0.961)


@pytest.mark.parametrize(
    "name",
    [
        "pg_pn.pha",
        "case.pha",
        "type_column.csv",
        "amplitude_picks.pha",
        "one_stray.pha",
        "repeated.pha",
    ],
)
def test_two_phases_and_twelve_filled_picks(name, tmp_path, capsys):
    given, out = [str(CASES / "phases" / name), "--stations", str(STATIONS)], tmp_path / "out.pha"
    assert main(["interpolate", *given, "-o", str(out)]) == 0
    filled = re.findall(r"(\S+)_filled", out.read_text())
    assert sorted(filled) == ["P"] * 6 + ["S"] * 6
    assert main(["validate", *given]) == 0
    said = capsys.readouterr()
    assert re.findall(r"^(\w+): cokrige", said.out, re.MULTILINE) == ["P", "S"]
    assert ("skipped the phases PmP" in said.err) == (name == "one_stray.pha")


def test_amplitude_picks_are_counted():
    with pytest.warns(TtfillWarning, match="amplitude pick: 16"):
        assert_is_base(read("phases/amplitude_picks.pha"))


def test_copies_count_once():
    twice, once = (ttfill.interpolate(p, phase="P") for p in (read("phases/repeated.pha"), BASE))
    assert_allclose(twice.std, once.std, rtol=1e-9)
    assert_allclose(twice.denoised, once.denoised.repeat(2), rtol=1e-9)


def test_a_workbook():
    picks = read("formats/picks.xlsx", None)
    assert (picks.sources.name.tolist(), picks.phases) == (["EV1", "EV2"], ("P",))
    assert_allclose(picks.travel_time, BASE.travel_time[:28:2])


def test_rejected_origins_and_events():
    with pytest.warns(TtfillWarning, match="rejected: 26"):
        picks = read("formats/rejected_origin.xml")
    assert_allclose(picks.travel_time, BASE.travel_time[np.isin(BASE.source, ["1", "4"])])
    assert len(picks.sources) == 2


def test_the_advice_for_sgt_works(tmp_path):
    with pytest.raises(InputError, match=r"pyGIMLi's \.sgt") as refusal:
        read("formats/line.sgt", None)
    headings = re.search(r"columns (.*) \(", str(refusal.value))[1].replace(" and", ",")
    rows = "1,0,0,-0.1,2,0,0.1,0.004\n1,0,0,-0.1,4,0,0.2,0.007\n1,0,0,-0.1,6,0,0.2,0.009"
    result = ttfill.interpolate(read_picks(save(tmp_path, f"{headings}\n{rows}")))
    assert result.predict("1", 0.005, 0).travel_time == pytest.approx(0.008, abs=5e-4)


def test_nonlinloc_places_its_own_stations():
    with pytest.warns(TtfillWarning, match="passed over 2 files"):
        picks = read("nonlinloc", None)
    listed = read_picks(
        sorted(CASES.glob("nonlinloc/*.hyp")), stations=CASES / "nonlinloc/stations.txt"
    )
    assert (len(picks), len(picks.sources), picks.phases) == (30, 3, ("P",))
    assert_allclose(picks.to_frame()[POSITIONS], listed.to_frame()[POSITIONS], atol=6e-6)  # 1 m
    # Arrival less origin time: the predicted time, the residual and the station's correction.
    assert picks.travel_time[picks.station == "S5"][0] == pytest.approx(
        3.7006 - 0.0318 + 0.25, abs=2e-4
    )
    assert set(picks.uncertainty) == {0.05}
    result = ttfill.interpolate(picks, reference=ttfill.LayeredModel([0], [6]))
    assert abs(np.median(result.picks.residual)) < 0.05


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ((PHASES, "impossible/west_positive.dat"), "longitudes .* had the other sign"),
        (("impossible/src_rec_zero.dat", None), "all travel times are zero"),
        (("impossible/xy_km_elevation_m.csv", None), "elevations were in metres"),
    ],
)
def test_impossible_data_name_their_cause(files, cause):
    picks = read(*files)
    with pytest.raises((InputError, TtfillWarning), match=cause):
        ttfill.interpolate(picks, phase=next(iter(picks.phases), None))


def test_weight_classes(tmp_path, capsys):
    with pytest.raises(TtfillWarning, match=r"HYPO71.*--weight-classes"):
        read("impossible/weight_codes.csv")
    grades = pd.read_csv(path := CASES / "impossible/weight_codes.csv").weight
    with pytest.warns(TtfillWarning, match="zero weight: 7"):
        picks = read(path, weight_classes=True)
    assert picks.uncertainty.tolist() == (2.0 ** grades[grades < 4]).tolist()
    given = [path, "--stations", STATIONS, "--weight-classes", "-o", tmp_path / "out.nc"]
    assert main(["interpolate", *map(str, given)]) == 0
    assert "left out 7 of 52" in capsys.readouterr().err


def test_the_command_says_where_each_phase_went(tmp_path, capsys):
    shutil.copy(PHASES, tmp_path)
    out = tmp_path / "src_rec.dat"
    assert main(["interpolate", str(tmp_path), "--stations", str(STATIONS), "-o", str(out)]) == 0
    said = capsys.readouterr().out
    assert f"P is in {out}, S is in {tmp_path / 'src_rec_S.dat'}" in said
    assert re.search(r"residual spread 0\.0\d+ s before, 0\.0\d+ s after", said)
