"""Prepared solvers under the changes that a tomography makes between its passes."""

import pickle
import runpy
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from dense_model import dense_model, pairs_of
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks

import ttfill
from ttfill.cli.demo_catalogue import write_catalogue

PICKS, GRID = scattered_picks(9, 30), ttfill.Grid((0, 50, 0, 40), 5)
AT = {"source": PICKS.source, "x": PICKS.x + 1, "y": PICKS.y}
USE = np.random.default_rng(0).random(len(PICKS)) > 0.1
NEW = 0.9 * PICKS.residual + np.random.default_rng(1).normal(0, 0.02, len(PICKS))


@pytest.fixture(scope="module", params=["demo", "Amatrice"])
def solver(request, tmp_path_factory):
    if request.param == "demo":
        write_catalogue(folder := tmp_path_factory.mktemp("demo"), 0)
        files = folder / "phase.pha", folder / "station.dat"
    else:
        folder = request.getfixturevalue("data") / "amatrice"
        files = folder / "italy.pha", folder / "station.dat"
    return ttfill.prepare(ttfill.read_picks(files[0], stations=files[1]), phase="P", at="picks")


def change_beyond(solver, change):
    """How much more than `change` the values move, and the ratio of the counts of outliers."""
    values, counts = [], []
    for added in (0, change):
        values.append(solver.solve(solver.result.picks.residual + added, reweigh=True) - added)
        counts.append(np.sum(np.abs(solver.scores) > 5))
    return rms(values[1] - values[0]), counts[1] / counts[0]


def test_origin_times_may_move(solver):
    picks = solver.result.picks
    shifts = np.random.default_rng(0).normal(0, 1, len(picks.sources))
    assert change_beyond(solver, shifts[picks.source_index]) == pytest.approx((0, 1), abs=1e-4)


def test_the_program_that_showed_origin_times_making_outliers(tmp_path, monkeypatch, capsys):
    ttfill.fit(PICKS.replace(phase="P", residual=NEW + (PICKS.x < 3))).save(tmp_path / "fit.nc")
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "fit.nc")])
    with warnings.catch_warnings():
        runpy.run_path(Path(__file__).parents[1] / "cases" / "embedding" / "origin_shift.py")
    (said,) = {line.partition(": ")[2] for line in capsys.readouterr().out.splitlines()}
    assert said.endswith("beyond the shift 0.0000")


def test_hypocentres_may_move(solver):
    picks, reference = solver.result.picks, solver.result.reference
    moves = np.random.default_rng(0).normal(0, 0.5, (3, len(picks.sources)))

    def times(east, north, down):
        distance = np.hypot(picks.x - picks.source_x - east, picks.y - picks.source_y - north)
        return reference.travel_time(distance, np.maximum(picks.source_depth + down, 0), 0)

    change = times(*moves[:, picks.source_index]) - times(0, 0, 0)
    error, outliers = change_beyond(solver, change)
    assert error < rms(change) / 6
    assert outliers == pytest.approx(1, abs=0.2)


def test_moved_sources_against_the_dense_formula():
    """Moves that are far above the noise pass through, beside the dense answer for the rest."""
    solver, pairs = ttfill.prepare(PICKS, at="picks", robust=False, tolerance=1e-9), pairs_of(PICKS)
    away = np.array([start - end for _, _, start, end in pairs])
    moves = np.sin(PICKS.source_index) * (5 + away[:, 0] / np.linalg.norm(away, axis=1))
    rest = dense_model(PICKS, solver.result.parameters["covariance"], pairs)[0]
    assert_allclose(solver.solve(0.7 * PICKS.residual + moves), 0.7 * rest + moves, atol=2e-3)


def test_the_first_residuals_keep_the_answer_of_a_plain_fit(solver):
    fresh = ttfill.prepare(solver.result, at="picks")
    assert_allclose(fresh.solve(solver.result.picks.residual), solver.result.denoised, atol=1e-4)


def test_zeros_map_to_zeros_whatever_the_first_residuals_held():
    first = PICKS.residual + 0.5 + 4 * (PICKS.station == "s3") + 3 * (PICKS.source == "e2")
    at = {"source": ["e2", "e0", "new"], "station": "s3", "source_x": [np.nan, np.nan, 9]}
    at |= {"source_y": at["source_x"], "source_depth": at["source_x"]}
    solver = ttfill.prepare(PICKS.replace(residual=first), at=at)
    assert_array_equal(solver.solve(0 * first), 0)
    assert_allclose(solver.solve(0 * first - 2), -2)


@pytest.mark.parametrize("use", [USE, USE & (PICKS.source != "e4")], ids=["picks", "a source"])
def test_picks_that_sit_out_against_the_dense_formula(use):
    solver = ttfill.prepare(PICKS, at="picks", robust=False, tolerance=1e-9)
    held = solver.result.parameters["covariance"]
    held, new = held | {"mean": 0.9 * held["mean"] + 0.3}, 0.9 * PICKS.residual + 0.3
    for flags in (use, use | ~use, use):
        expected = dense_model(PICKS.replace(residual=new)[flags], held, pairs_of(PICKS))[0]
        assert_allclose(solver.solve(np.where(flags, new, np.nan), use=flags), expected, atol=1e-6)


@pytest.mark.parametrize("method", ["cokrige", "relax", "smooth"])
def test_they_leave_what_a_solver_without_them_gives(method):
    limits = {"at": AT, "method": method, "max_iterations": 20_000}
    solver = ttfill.prepare(PICKS, GRID, robust=False, tolerance=1e-8, **limits)
    held = solver.result.parameters | limits | {"tolerance": 1e-8}
    start = {} if method == "cokrige" else {"warm_start": solver.result}
    expected = ttfill.prepare(PICKS[USE], GRID, **held, **start).solve(NEW[USE])
    whole = solver.solve(NEW)
    assert rms(whole - expected) > 2e-3
    assert_allclose(solver.solve(np.where(USE, NEW, np.nan), use=USE), expected, atol=1e-4)
    assert_array_equal(np.isnan(solver.scores), ~USE)
    assert_array_equal(np.isnan(pickle.loads(pickle.dumps(solver)).scores), ~USE)
    assert_allclose(solver.solve(NEW), whole, atol=1e-4)


def test_they_have_no_say_in_which_picks_are_outliers():
    solver, spoilt = ttfill.prepare(PICKS, at=AT), NEW + (np.arange(len(NEW)) % 20 == 0)
    without = ttfill.prepare(PICKS[USE], at=AT, covariance=solver.result.parameters["covariance"])
    expected = without.solve(spoilt[USE], reweigh=True)
    values = solver.solve(spoilt + 9 * ~USE, reweigh=True, use=USE)
    assert_allclose(values, expected, atol=5e-3)  # each has learnt the noise from its own picks
    assert_array_equal(np.abs(solver.scores[USE]) > 5, np.abs(without.scores) > 5)
    assert_allclose(solver.solve(spoilt - 5 * ~USE, reweigh=True, use=USE), values, atol=1e-9)


def test_the_better_of_two_repeats_may_sit_out():
    picks = PICKS[np.r_[0, : len(PICKS)]]
    first = np.arange(len(picks)) == 0
    picks = picks.replace(
        uncertainty=np.where(first, 0.005, picks.uncertainty), residual=picks.residual + first / 100
    )
    solver = ttfill.prepare(picks, at=AT, robust=False, tolerance=1e-9)
    without = ttfill.prepare(PICKS, at=AT, **solver.result.parameters | {"tolerance": 1e-9})
    assert_allclose(solver.solve(np.r_[np.nan, NEW], use=~first), without.solve(NEW), atol=1e-4)


def test_a_tenth_of_a_catalogue_sits_out_and_nothing_is_allocated(solver):
    picks = solver.result.picks.replace(travel_time=None)
    options = ttfill.interpolate(picks).parameters | {"robust": False, "tolerance": 1e-4}
    use = np.random.default_rng(0).random(len(picks)) > 0.1
    at, residuals = {"source": picks.source, "station": picks.station}, 0.9 * picks.residual
    expected = ttfill.prepare(picks[use], at=at, **options).solve(residuals[use])
    whole, out = ttfill.prepare(picks, at="picks", **options), np.empty(len(picks))
    tracemalloc.start()
    whole.solve(residuals, out, use=use)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rms(out - expected) < 1e-4
    assert whole.iterations < 250
    assert peak < 3000


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (USE[1:], "True or False for each"),
        (np.arange(len(USE)), "True or False for each"),
        (USE & ~USE, "leaves out every pick"),
        (USE | ~USE, "finite for every pick in use"),
    ],
)
def test_bad_flags(use, message):
    with pytest.raises(ttfill.InputError, match=message):
        ttfill.prepare(PICKS, at="picks").solve(np.where(USE, NEW, np.nan), use=use)


def test_p_and_s_in_one_array_draw_a_warning():
    twice, noise = PICKS[np.tile(np.arange(len(PICKS)), 2)], NEW - 0.9 * PICKS.residual
    ttfill.prepare(twice.replace(residual=np.r_[PICKS.residual, PICKS.residual + noise]), at=AT)
    with pytest.warns(ttfill.TtfillWarning, match=f"{len(PICKS)} pairs .* P and S in one array"):
        ttfill.prepare(twice.replace(residual=np.r_[PICKS.residual, 1.9 * NEW]), at=AT)


def test_depths_in_the_air_draw_a_warning():
    ttfill.prepare(PICKS.replace(source_depth=-1.0), at="picks")  # as shots among the hills
    with pytest.warns(ttfill.TtfillWarning, match="in the air"):
        ttfill.prepare(PICKS.replace(source_depth=-PICKS.source_depth), at="picks")


@pytest.mark.parametrize("method", ["relax", "smooth"])
def test_flattened_maps_draw_a_warning(method):
    solver = ttfill.prepare(PICKS, GRID, method=method, at="picks", sigma=len(PICKS) ** 0.5)
    assert np.std(solver.solve(0.8 * PICKS.residual)) > 0.7 * np.std(0.8 * PICKS.residual)
    with pytest.warns(ttfill.TtfillWarning, match="shrunk to about the misfit sigma"):
        solver.solve(0.2 * PICKS.residual)
