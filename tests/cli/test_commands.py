import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import scattered_picks

import ttfill
from ttfill.cli import main
from ttfill.cli.demo_catalogue import write_catalogue

PICKS = scattered_picks()
ON_GRID = ["--region", "0/50/0/40", "--spacing", "10"]
GRID = ttfill.Grid((0, 50, 0, 40), 10)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = PICKS.to_frame()
    frame.to_csv("picks.csv", index=False)
    frame["phase"] = np.where(frame.index % 3, "P", "S")
    distance = np.hypot(frame.x - frame.source_x, frame.y - frame.source_y)
    frame["travel_time"] = (distance + 5) / np.where(frame.phase == "P", 5, 3) + frame.pop(
        "residual"
    )
    for prefix in ("", "source_"):
        frame[prefix + "lon"] = 179.8 + frame.pop(prefix + "x") / 100
        frame[prefix + "lat"] = -20 + frame.pop(prefix + "y") / 100
    frame.assign(origin_time="2020-01-02T03:04:05").to_csv("degrees.csv", index=False)


def test_demo(capsys):
    assert main(["demo", "-o", "made"]) == 0
    said = capsys.readouterr().out
    table = {line[:14].strip(): line.split() for line in said.splitlines()[3:10]}
    errors = {name: float(row[-1]) for name, row in table.items()}
    assert errors["cokrige"] < errors["relax"] < min(errors["smooth"], errors["low-rank"])
    assert {"fista", "lbfgs"} < errors.keys()
    assert len(ttfill.read_picks("made/picks.csv").sources) == 64
    assert ttfill.read_grid("made/grid.nc")["std"].shape == (64, 20, 20)
    assert os.path.getsize("made/demo.png") > 50_000
    screening = ttfill.screen(ttfill.read_picks("made/phase.pha", stations="made/station.dat"))
    # A bad P pick may happen to have the time of S.
    (clock,) = (fault for fault in screening.faults if fault.kind != "label")
    assert f"the clock of {clock.stations[0]} is 0.8 s late" in said
    assert clock.figures["shift"] == pytest.approx(0.8, abs=0.05)
    assert 12 <= screening.outliers.sum() < 80


def test_the_demo_never_replaces_a_users_catalogue(tmp_path):
    (tmp_path / "station.dat").write_text("mine")
    with pytest.warns(ttfill.TtfillWarning, match="station.dat holds other data"):
        write_catalogue(tmp_path, 0)
    assert (tmp_path / "station.dat").read_text() == "mine"
    assert not (tmp_path / "phase.pha").exists()


@pytest.mark.parametrize("method", ["cokrige", "relax", "fista", "lbfgs", "smooth", "low-rank"])
def test_a_grid_csv_holds_the_librarys_answer(method):
    assert main(["interpolate", "picks.csv", *ON_GRID, "--method", method, "-o", "out.csv"]) == 0
    written = pd.read_csv("out.csv")
    assert list(written) == ["source", "x", "y", "residual", *["std"] * (method == "cokrige")]
    assert_allclose(
        written.residual, ttfill.interpolate(PICKS, GRID, method=method).values.ravel(), atol=1e-5
    )


def test_flags_reach_the_method():
    flags = "--method relax --preset paper --sigma 0.9 --rank 3 --w-step refactor --bootstrap 2"
    assert main(["interpolate", "picks.csv", *ON_GRID, *flags.split(), "-o", "out.nc"]) == 0
    grid = ttfill.read_grid("out.nc")
    parameters = json.loads(grid.attrs["parameters"])
    assert (parameters["rank"], parameters["w_step"], parameters["weighted"]) == (
        3,
        "refactor",
        False,
    )
    assert grid.attrs["misfit"] == pytest.approx(0.9)
    assert "std" in grid


def test_phases_in_degrees_with_every_output():
    outputs = ["-o", "out.nc", "--plot", "out.png", "--denoised", "clean.csv"]
    region = ["--region", "179.7/-179.6/-20.1/-19.5", "--degrees", "--spacing", "8"]
    assert main(["interpolate", "degrees.csv", *region, *outputs]) == 0
    grid, clean = ttfill.read_grid("out.nc"), pd.read_csv("clean.csv")
    assert grid.travel_time.sizes == {"phase": 2, "source": 6, "y": 10, "x": 11}
    assert len(clean) == len(PICKS)
    assert np.median(np.abs(clean.denoised - clean.residual)) < 0.1
    assert os.path.getsize("out.png") > 50_000


def test_a_filled_catalogue(capsys):
    with open("model.txt", "w") as file:
        file.write("0 5.0 3.0\n")
    assert (
        main(
            [
                "interpolate",
                "degrees.csv",
                "--model",
                "model.txt",
                "--max-std",
                "0.3",
                "-o",
                "src_rec.dat",
            ]
        )
        == 0
    )
    assert f"{len(PICKS)} observed" in capsys.readouterr().out
    with pytest.warns(ttfill.TtfillWarning, match="filled"):
        assert len(ttfill.read_picks(["src_rec.dat", "src_rec_S.dat"])) == len(PICKS)


def test_predictions_come_back_in_order():
    queries = pd.read_csv("degrees.csv").sample(20, random_state=0)
    queries[["source", "station", "phase"]].assign(travel_time=99).to_csv(
        "queries.csv", index=False
    )
    assert main(["predict", "degrees.csv", "--at", "queries.csv", "-o", "out.csv"]) == 0
    written = pd.read_csv("out.csv")
    assert_array_equal(
        written[["source", "station", "phase"]], queries[["source", "station", "phase"]]
    )
    assert np.median(np.abs(written.travel_time - queries.travel_time.to_numpy())) < 0.1
    assert (written.pick_std > written["std"]).all()


def test_validate(capsys):
    flags = [
        "--method",
        "cokrige",
        "--method",
        "smooth",
        "--sigma",
        "9",
        "--folds",
        "3",
        "--seed",
        "4",
    ]
    assert main(["validate", "picks.csv", *flags, "--json", "--plot", "out.svg"]) == 0
    scores = {score["method"]: score for score in json.loads(capsys.readouterr().out)["scores"]}
    expected = ttfill.cross_validate(
        PICKS, methods={"cokrige": {}, "smooth": {"sigma": 9}}, folds=3, seed=4
    )
    assert {name: score["rms"] for name, score in scores.items()} == pytest.approx(
        {name: s.rms for name, s in expected.items()}
    )
    assert main(["validate", "picks.csv", *flags]) == 0
    assert f"{expected['terms'].rms:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("interpolate picks.csv -o out.nc --method relax --sigma -1", "sigma"),
        ("interpolate picks.csv -o out.nc --method relax --sigma 0 --spacing 25", "smallest sigma"),
        ("interpolate picks.csv -o out.nc --sigma 1", "no option of cokrige"),
        ("interpolate picks.csv -o out.nc --region 0/1/2", "--region"),
        ("interpolate picks.csv -o out.nc --region 0/nan/0/1", "region"),
        ("interpolate picks.csv -o out.nc --region 0/1e6/0/1e6 --spacing 5", "raise spacing"),
        ("interpolate picks.csv -o out.nc --degrees", "--degrees"),
        ("interpolate picks.csv -o out.nc --method x", "--method"),
        ("interpolate picks.csv -o out.nc --max-std 1", "--max-std"),
        ("interpolate picks.csv -o out.nc --plot out.doc", "out.doc"),
        ("interpolate picks.csv -o out.csv --denoised out.csv", "different files"),
        ("interpolate picks.csv -o picks.csv", "input"),
        ("interpolate picks.csv -o out.pha", "lon"),
        ("interpolate picks.csv", "--output"),
        ("interpolate absent.csv -o out.nc", "absent.csv"),
        ("predict degrees.csv --at picks.csv -o out.csv", "--phase"),
        ("predict degrees.csv --at degrees.csv --phase P -o out.csv", "no picks here: S"),
        ("validate picks.csv --folds 1", "folds"),
        ("validate picks.csv --rank 1", "rank is no option"),
    ],
)
def test_bad_input_is_one_line(command, named, capsys):
    assert main(command.split()) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ttfill: error: ")
    assert named in line
    assert sorted(os.listdir()) == ["degrees.csv", "picks.csv"]


def test_progress_shows_only_on_a_terminal():
    pty = pytest.importorskip("pty")
    command = [sys.executable, "-m", "ttfill", "interpolate", "picks.csv", "-o", "out.nc"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    reader, terminal = pty.openpty()
    process = subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with open(reader, "rb", buffering=0) as screen:
        try:
            while chunk := screen.read(4096):
                shown += chunk
        except OSError:  # how Linux says that the other end has closed
            pass
    assert process.wait() == 0
    assert b"fitting the covariance" in shown


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("--statoins", "Did you mean --stations?"),
        ("--no_std", "Did you mean --no-std?"),
        ("--zzz", "See ttfill interpolate --help."),
    ],
)
def test_a_misspelt_option_suggests_one(typed, advice, capsys):
    assert main(["interpolate", "picks.csv", typed]) == 2
    assert capsys.readouterr().err == f"ttfill: error: there is no option {typed}. {advice}\n"
    with pytest.raises(ttfill.InputError, match="did you mean robust"):
        ttfill.interpolate(PICKS, robsut=False)


def test_help_puts_a_commands_own_options_first_and_the_papers_last(capsys):
    assert main(["screen", "--help"]) == 0
    text = capsys.readouterr().out
    landmarks = (
        "--output",
        "--threshold",
        "Reading the picks:",
        "--stations",
        "paper's methods:",
        "--gamma",
    )
    assert sorted(landmarks, key=text.index) == list(landmarks)
