"""Catalogues with new hypocentres, and the ways in which a source is marked as fixed."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from io_samples import CASES
from numpy.testing import assert_allclose, assert_array_equal

import ttfill
from ttfill._data.picks import origin_times
from ttfill.cli import main
from ttfill.cli.demo_catalogue import write_catalogue

STATIONS = CASES / "base/station.dat"
BASE = ["--stations", str(STATIONS)]
TABLE = "{},station,x,y,residual{}\n1,A,0,0,0.1{}\n2,A,0,0,0.2{}\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its origins are on whole seconds, so that some shifts cross a minute."""
    write_catalogue(folder := tmp_path_factory.mktemp("demo"), 0)
    text = re.sub(r"\d\d\.00 ", "00.00 ", (folder / "phase.pha").read_text())
    (folder / "phase.pha").write_bytes(f"{text}GONE 5.5 1 P\n".replace("\n", "\r\n").encode())
    with pytest.warns(ttfill.TtfillWarning, match="unknown station"):
        picks = ttfill.read_picks(folder / "phase.pha", stations=folder / "station.dat")
    return ttfill.fit(picks, phase="P"), folder


def arrivals(picks):
    moments = origin_times(picks)[picks.source_index] + picks.travel_time
    keys = [picks.source.astype(str), picks.station, picks.phase]
    return pd.Series(moments, keys).sort_index()


def assert_relocated(picks, results):
    table, old = results.hypocentres, results.picks
    entries = picks.sources.find(table.source)
    assert_allclose(picks.sources.lon[entries], table.lon, atol=1e-6)
    assert_allclose(picks.sources.lat[entries], table.lat, atol=1e-6)
    assert_allclose(picks.sources.z[entries], table.depth, atol=1e-4)
    assert_allclose(origin_times(picks)[entries] - origin_times(old), table.origin_shift, atol=6e-5)
    assert_allclose(arrivals(picks), arrivals(old), rtol=0, atol=3e-6)
    assert np.abs(table.origin_shift).max() > 1e-3


@pytest.mark.filterwarnings("ignore:.*(unknown station|no known station|empty position)")
@pytest.mark.parametrize(
    ("name", "format"), [("new.pha", None), ("new.txt", "table"), ("new_src_rec.dat", None)]
)
def test_arrival_times_stay_the_same(demo, name, format):
    results, folder = demo
    written = ttfill.write_relocated(results, name, format=format)
    stations = folder / "station.dat" if written.format == "pha" else None
    files = [*written.by_phase.values()] or name
    assert_relocated(ttfill.read_picks(files, stations=stations), results)


def test_a_pha_keeps_all_else(demo, tmp_path):
    results, folder = demo
    ttfill.write_relocated(results, "new.pha")
    old, new = (p.read_bytes().split(b"\r\n") for p in (folder / "phase.pha", tmp_path / "new.pha"))
    for before, after in zip(map(bytes.split, old), map(bytes.split, new), strict=True):
        kept = [0, 10, 13, 14] if len(before) > 4 else [0, 2, 3] if before else []
        assert [before[i] for i in kept] == [after[i] for i in kept]
    shift = results.hypocentres.origin_shift.iloc[-1]
    assert float(new[-2].split()[1]) == pytest.approx(5.5 - shift, abs=1e-4)  # at no known station
    assert all(0 <= float(line.split()[6]) < 60 for line in new if line.startswith(b"#"))


def test_src_rec_with_differential_times(tmp_path):
    ttfill.write_relocated(
        ttfill.fit(ttfill.read_picks(CASES / "base/phase.pha", stations=STATIONS)), "src_rec.dat"
    )
    lines = (tmp_path / "src_rec.dat").read_text().splitlines()
    first, second = [line.split() for line in lines if len(line.split()) == 13][:2]
    first[11] = str(int(first[11]) + 2)
    same_source = "0 90 KQ01 1 2 0 1 KQ02 3 4 0 P,cs 0.25"
    same_receiver = f"0 91 KQ01 1 2 0 1 {second[12]} {' '.join(second[7:10])} P,cr 0.5"
    (tmp_path / "src_rec.dat").write_text(
        "\n".join([" ".join(first), same_source, same_receiver, *lines[1:]])
    )
    with pytest.warns(ttfill.TtfillWarning, match="differential"):
        results = ttfill.fit(ttfill.read_picks("src_rec.dat"))
    ttfill.write_relocated(results, "new.dat")
    with pytest.warns(ttfill.TtfillWarning, match="differential"):
        assert_relocated(ttfill.read_picks("new.dat"), results)
    new, table = (tmp_path / "new.dat").read_text().splitlines(), results.hypocentres
    assert new[1] == same_source
    expected = [*table.loc[1, ["lat", "lon", "depth"]], 0.5 + table.origin_shift.diff()[1]]
    assert_allclose([float(new[2].split()[i]) for i in (8, 9, 10, 12)], expected, atol=2e-4)


def test_quakeml_gets_a_further_origin():
    obspy = pytest.importorskip("obspy")
    shutil.copy(CASES / "base/events.xml", "old.xml")
    results = ttfill.fit(ttfill.read_picks("old.xml", stations=STATIONS))
    ttfill.write_relocated(results, "new.xml")
    assert_relocated(ttfill.read_picks("new.xml", stations=STATIONS), results)
    for old, new in zip(obspy.read_events("old.xml"), obspy.read_events("new.xml"), strict=True):
        assert (new.origins[:-1], new.picks) == (old.origins, old.picks)
        assert new.preferred_origin_id == new.origins[-1].resource_id
    shutil.copy("new.xml", "old.xml")
    with pytest.raises(ttfill.InputError, match="no longer hold"):
        ttfill.write_relocated(results, "twice.xml")


def test_the_command(demo, capsys, tmp_path):
    demo[0].save("fit.nc")
    assert main(["relocate", "fit.nc", "-o", "new.csv", "--plot", "new.png"]) == 0
    assert re.search(r"relocated 1\d\d of 120 sources, by a median of", capsys.readouterr().out)
    table = pd.read_csv("new.csv")
    assert_allclose(table.iloc[:, 1:], demo[0].hypocentres.iloc[:, 1:])
    assert list(table)[-2:] == ["lon", "lat"]
    assert (tmp_path / "new.png").stat().st_size > 30_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "old.pha"], "old.pha"),
        (["-o", "new.xml"], "QuakeML is written only"),
        (["-o", "new.nc"], "plain text"),
        (["-o", "new.csv", "--no-relocate"], "nothing was relocated: --no-relocate"),
    ],
)
def test_refusals(arguments, cause, capsys, tmp_path):
    shutil.copy(CASES / "base/phase.pha", "old.pha")
    assert main(["relocate", "old.pha", *BASE, *arguments]) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["old.pha"]


@pytest.mark.parametrize(
    ("cells", "fixed"),
    [
        (("event", ",fixed", ",True", ",no"), [1, 0]),
        (("event", ",Fixed", ",1", ","), [1, np.nan]),
        (("shot", "", "", ""), [1, 1]),
        (("Shot ID", ",fixed", ",", ",0"), [1, 0]),
    ],
)
def test_fixed_sources_in_a_table(cells, fixed, tmp_path):
    (tmp_path / "picks.csv").write_text(TABLE.format(*cells))
    for given in ("picks.csv", pd.read_csv("picks.csv")):
        assert_array_equal(ttfill.read_picks(given).sources.fixed, fixed)


@pytest.mark.parametrize("cell", ["depth", "2"])
def test_a_flag_that_is_neither_true_nor_false(cell, tmp_path):
    (tmp_path / "picks.csv").write_text(TABLE.format("event", ",fixed", ",1", f",{cell}"))
    with pytest.raises(ttfill.InputError, match="line 3: fixed must be true or false"):
        ttfill.read_picks("picks.csv")


def test_fixed_sources_in_a_list_and_in_tomodds_file(tmp_path):
    (tmp_path / "picks.csv").write_text(TABLE.format("event", "", "", ""))
    events = pd.DataFrame({"id": [1, 2], "x": 0, "y": 1, "fixed": [False, True]})
    assert_array_equal(ttfill.read_picks("picks.csv", sources=events).sources.fixed, [0, 1])
    text = re.sub(r"^(#.*)", r"\1 1", (CASES / "base/phase.pha").read_text(), count=1)
    (tmp_path / "shot.pha").write_text(text)
    table = ttfill.fit(ttfill.read_picks("shot.pha", stations=STATIONS)).hypocentres
    assert_array_equal(table.std_x > 0, [False, True, True, True])
