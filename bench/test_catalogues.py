"""Real catalogues: errors beside the corrections that seismologists use, and times."""

import kriging_peers
import numpy as np
import pytest
from measure import in_new_process, timed

import ttfill

pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")
EACH = pytest.mark.parametrize("name", ["Amatrice", "Puna"])
COLUMNS = {"cokrige": "`cokrige`", "ssst": "SSST, at its best k", "terms": "Source + station terms"}


@pytest.mark.parametrize("phase", ["P", "S"])
@EACH
@pytest.mark.parametrize("hold_out", ["picks", "stations"])
def test_held_out(catalogue, tables, name, phase, hold_out):
    row, table = f"{name} {phase}, {hold_out}", tables["catalogues"]
    scores = ttfill.cross_validate(catalogue(name), phase=phase, hold_out=hold_out, folds=3)
    for method, column in COLUMNS.items():
        table.put(row, column, scores[method].median)
    table.put(row, "Coverage", 100 * scores["cokrige"].coverage, "%")


@pytest.mark.parametrize("joint", [True, False])
@EACH
def test_a_twentieth_of_the_s_picks(catalogue, tables, name, joint):
    picks = catalogue(name)
    held = (np.random.default_rng(0).random(len(picks)) < 0.95) & (picks.phase == "S")
    test, result = picks[held], ttfill.interpolate(picks[~held], phase="S", joint=joint)
    errors = result.predict(test.source, station=test.station).travel_time - test.travel_time
    column = "Borrowing from P" if joint else "S alone"
    tables["borrowing"].put(name, column, np.median(np.abs(errors)))


def test_against_gpboost(catalogue, tables):
    """Our time includes the fit of the reference curve, whose residuals GPBoost is given."""
    picks = catalogue("Amatrice")
    picks = picks[picks.phase == "P"]
    held = np.random.default_rng(0).random(len(picks)) < 0.2
    train, test = picks[~held], picks[held]

    def ours():
        result = ttfill.interpolate(train)
        return result, result.predict(test.source, station=test.station)

    time, (result, guess) = timed(ours, 5)
    peer_time, peer = timed(lambda: kriging_peers.gpboost(train, result.picks.residual, test))
    residuals = test.travel_time - (guess.travel_time - guess.residual)
    error, peer_error = (np.median(np.abs(mean - residuals)) for mean in (guess.residual, peer))
    table = tables["catalogue times"]
    detail = f"{time:.2f} s against {peer_time:.0f} s"
    table.judge("Speed-up over GPBoost", peer_time / time, "×", least=35, detail=detail)
    detail = f"{error:.3f} s against {peer_error:.3f} s"
    table.judge("Median error over GPBoost's", error / peer_error, "×", most=1, detail=detail)


@pytest.mark.parametrize(("command", "name"), [("interpolate", "Puna"), ("validate", "Amatrice")])
def test_commands(files, tables, tmp_path, command, name):
    picks, stations = files(name)
    output = ["-o", tmp_path / "maps.nc"] * (command == "interpolate")
    time, run = timed(
        lambda: in_new_process("command", command, picks, "--stations", stations, *output)
    )
    row = f"`ttfill {command}` on {name}, P and S"
    tables["catalogue times"].judge(row, time, " s", detail=f"{run['peak']:.2f} GB at the peak")
