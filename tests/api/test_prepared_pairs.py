"""Prepared solvers at given pairs, their scores, and their renewed weights."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from dense_model import covariance, dense_model, pairs_of
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks

import ttfill

PICKS = ttfill.Picks(scattered_picks(9, 30).to_frame().sample(frac=1, random_state=0))
GRID = ttfill.Grid((0, 50, 0, 40), 5)
NEW = PICKS.residual + np.random.default_rng(0).normal(0, 0.02, len(PICKS))
AT = pd.DataFrame({"source": ["e1", "e0", "e8", "e1"], "x": [3.0, 20, 47, 3], "y": [7.0, 20, 1, 7]})
EACH = pytest.mark.parametrize("method", ["relax", "smooth", "cokrige"])
TIGHT = {"tolerance": 1e-8, "max_iterations": 20_000}


def every_pair(picks):
    names = np.meshgrid(picks.sources.name, picks.stations.name)
    return pd.DataFrame({"source": names[0].ravel(), "station": names[1].ravel()})


def refitted(solver, residuals, **options):
    first = solver.result
    picks, options = first.picks.replace(residual=residuals), first.parameters | options
    return ttfill.interpolate(picks, first.grid, method=first.method, **options)


@EACH
@pytest.mark.parametrize("at", [AT, every_pair(PICKS)], ids=["positions", "stations"])
def test_the_values_are_those_of_predict(method, at):
    solver = ttfill.prepare(PICKS, GRID, at=at, method=method, robust=False, **TIGHT)
    expected = refitted(solver, NEW, **TIGHT).predict(**at).residual
    assert solver.shape == (len(at),)
    assert rms(solver.result.predict(**at).residual - expected) > 2e-3
    assert_allclose(solver.solve(NEW), expected, atol=1e-4)


def test_cokriging_against_the_dense_formula():
    solver = ttfill.prepare(PICKS, at="picks", robust=False, **TIGHT)
    expected = dense_model(
        PICKS.replace(residual=NEW), solver.result.parameters["covariance"], pairs_of(PICKS)
    )[0]
    assert_allclose(solver.solve(NEW), expected, atol=1e-5)


def test_scores_against_the_dense_formula():
    """The misses are those of leaving each pick out, under the weights that the scores give."""
    solver = ttfill.prepare(PICKS, at="picks")
    solver.solve(NEW, reweigh=True)
    held, rows = solver.result.parameters["covariance"], solver._method._screen._input
    variance = np.asarray(solver._method.screen().variance)[np.argsort(rows)]
    inverse = np.linalg.inv(covariance(held, pairs_of(PICKS))[0] + np.diag(variance))
    expected = inverse @ (NEW - held["mean"]) / inverse.diagonal()
    misses = solver.scores * solver.result.misses / solver.result.scores
    assert rms(misses - expected) < 0.2 * rms(expected)


def test_a_new_source_and_a_new_station():
    at = {"source": "new", "source_x": 9, "source_y": 30, "source_depth": 5, "station": ["s1", "B"]}
    at |= {"x": [np.nan, 25], "y": [np.nan, 12]}
    solver = ttfill.prepare(PICKS, at=at, robust=False, **TIGHT)
    assert_allclose(solver(NEW), refitted(solver, NEW).predict(**at).residual, atol=5e-4)


@pytest.fixture(scope="module")
def large():
    """A fit with a station whose clock is wrong."""
    picks = ttfill.synthetic.survey(sources=110, stations=40).picks
    picks = picks.replace(residual=picks.residual + 5 * (picks.station_index == 3))
    return ttfill.interpolate(picks)


@pytest.mark.parametrize("rows", [slice(None), slice(1), None], ids=["pairs", "one", "maps"])
def test_it_comes_back_to_the_first_answer(large, rows):
    at = None if rows is None else every_pair(large.picks)[rows]
    solver = ttfill.prepare(large, ttfill.Grid(large.grid.region, 30), at=at)
    first = solver.result
    expected = first.values if at is None else first.predict(**at).residual
    assert rms(solver(0.5 * first.picks.residual) - expected) > 0.01
    assert_allclose(solver(first.picks.residual), expected, atol=2e-4)


def spoilt(residuals, share=0.05):
    rng = np.random.default_rng(1)
    bad = rng.random(len(residuals)) < share
    return residuals + bad * rng.uniform(1, 3, len(bad)), bad


def test_renewed_weights_serve_as_well_as_a_new_fit(large):
    """They are not the same, since a new fit would learn the noise's law again."""
    solver = ttfill.prepare(large, at="picks")
    clean, (residuals, bad) = solver(large.picks.residual), spoilt(large.picks.residual)
    fresh = refitted(solver, residuals)
    assert rms(solver(residuals) - clean) > 0.1
    assert rms(solver(residuals, reweigh=True) - clean) < 1.1 * rms(fresh.denoised - clean)
    assert solver.iterations < 250
    assert np.mean((np.abs(solver.scores) > 5) == bad) > 0.995


def test_reweighing_again_changes_nothing(large):
    solver, (residuals, _) = ttfill.prepare(large, at="picks"), spoilt(large.denoised)
    residuals += large.picks.residual - large.denoised
    once = solver(residuals, reweigh=True)
    assert rms(solver(residuals, reweigh=True) - once) <= 1e-4 * rms(once)


@EACH
def test_outliers_are_scored_weighed_down_and_forgiven(method):
    solver = ttfill.prepare(PICKS, GRID, at="picks", method=method, tolerance=1e-5)
    clean, (residuals, bad) = solver(NEW, reweigh=True), spoilt(NEW)
    assert rms(solver(residuals) - clean) > 0.15
    assert_array_equal(np.abs(solver.scores) > 5, bad)
    assert rms(solver(residuals, reweigh=True) - clean) < 0.04  # the noise is about 0.05
    twin = pickle.loads(pickle.dumps(solver))
    assert_allclose(twin.scores, solver.scores, atol=1e-9)
    assert_allclose(twin(1.1 * residuals), solver(1.1 * residuals), atol=1e-4)
    assert rms(solver(NEW, reweigh=True) - clean) < 1e-3


@pytest.mark.parametrize("value", [1.7e9, 9.99e30])
def test_a_clock_time_or_a_flag_among_the_residuals_spoils_nothing(value):
    solver = ttfill.prepare(PICKS, at="picks")
    clean, wild = solver(NEW), np.where(np.arange(len(NEW)) == 7, value, NEW)
    assert np.abs(solver(wild, reweigh=True) - clean).max() < 0.07
    assert np.argmax(np.abs(solver.scores)) == 7
    with pytest.raises(ttfill.InputError, match="overflowed"):
        solver(1e200 * NEW)
    assert rms(solver(NEW, reweigh=True) - clean) < 0.01


def test_a_repeated_pick_is_judged_by_itself():
    picks = PICKS[np.r_[0, : len(PICKS)]]
    solver = ttfill.prepare(picks, at="picks")
    clean = solver(picks.residual, reweigh=True)
    values = solver(picks.residual + 3 * (np.arange(len(picks)) == 0), reweigh=True)
    assert abs(solver.scores[0]) > 20
    assert_allclose(values, clean, atol=0.01)


def test_a_later_arrival_has_a_value_and_no_score():
    picks = PICKS[np.r_[0, : len(PICKS)]]
    late = np.arange(len(picks)) == 0
    picks = picks.replace(phase=np.where(late, "Pg", "Pn"), residual=picks.residual + late)
    picks = picks.replace(travel_time=picks.residual + 10)
    solver = ttfill.prepare(picks, at="picks")
    values = solver(picks.residual)
    assert values[0] == values[1]
    assert_array_equal(np.isnan(solver.scores), late)


def test_cokriging_allocates_nothing(large):
    solver = ttfill.prepare(large, at=every_pair(large.picks))
    residuals = np.array(large.picks.residual)
    out = solver(residuals, reweigh=True)
    residuals += np.random.default_rng(0).normal(0, 0.001, len(residuals))
    tracemalloc.start()
    solver(residuals, out, reweigh=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 < residuals.nbytes / 5


@EACH
def test_from_a_saved_fit(method, tmp_path):
    ttfill.fit(PICKS, GRID, method=method).save(tmp_path / "fit.nc")
    saved = ttfill.prepare(ttfill.load(tmp_path / "fit.nc"), at=AT, **TIGHT)
    fresh = ttfill.prepare(PICKS, GRID, at=AT, method=method, **TIGHT)
    assert (saved.result.method, saved.result.grid) == (method, GRID)
    assert_allclose(saved(NEW), fresh(NEW), atol=1e-4)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("queries.csv", "read_queries reads a file"),
        (AT[:0], "no (queries|rows)"),
        (AT[["x", "y"]], "source"),
        ({"x": 1, "y": 2}, "needs a source"),
        ({"source": "e1", "sta": "s1"}, "sta is no option of at"),
        ({"source": "e1", "station": "nowhere"}, "unknown stations"),
        (AT.assign(phase=["P", "Pg", "S", "P"]), "1 queries ask for S"),
    ],
)
def test_bad_queries(at, message):
    with pytest.raises(ttfill.InputError, match=message):
        ttfill.prepare(PICKS.replace(phase="P"), at=at)


def test_placeholders_for_the_first_residuals_draw_a_warning():
    with pytest.warns(ttfill.TtfillWarning, match="first residuals are all the same"):
        ttfill.prepare(PICKS.replace(residual=0.0))


def test_a_fit_of_two_phases_needs_one_named():
    results = ttfill.fit(PICKS.replace(phase=np.resize(["P", "X"], len(PICKS))))
    with pytest.raises(ttfill.InputError, match="phase must be one of the fit's, which are P, X"):
        ttfill.prepare(results)
    assert ttfill.prepare(results, phase="X", at="picks").shape == (len(results["X"].picks),)
