"""Prepared solvers at given pairs, their scores, and their renewed weights."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from dense_process import (
    dense_covariance,
    dense_noise,
    dense_process,
    followed,
    rays_of,
    source_medians,
    with_free_sources,
)
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks
from scipy import stats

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
    held = solver.result.parameters["covariance"]
    held = held | {"mean": followed(PICKS, held, NEW)[0]}
    expected = dense_process(PICKS.replace(residual=NEW), held, rays_of(PICKS))[0]
    assert_allclose(solver.solve(NEW), expected, atol=1e-6)


def test_scores_against_the_dense_formula():
    """With values so small that no pick is weighed down."""
    solver = ttfill.prepare(PICKS, at="picks", robust=False)
    held, rays = with_free_sources(solver.result.parameters["covariance"]), rays_of(PICKS)
    noise = np.diag(dense_noise(held, rays, PICKS.uncertainty))
    inverse, values = np.linalg.inv(dense_covariance(held, rays, rays) + noise), NEW / 10
    solver.solve(values)
    values = values - source_medians(PICKS, values)[0]
    deviation = stats.t.ppf(
        0.84135, 4 / (noise * inverse).diagonal() ** 0.5
    )  # holds 68% of the picks
    expected = inverse @ values / np.sqrt(inverse.diagonal()) / deviation
    assert_allclose(solver.scores, expected, rtol=1e-3, atol=1e-5)


def test_a_new_source_and_a_new_station():
    at = {"source": "new", "source_x": 9, "source_y": 30, "source_depth": 5, "station": ["s1", "B"]}
    at |= {"x": [np.nan, 25], "y": [np.nan, 12]}
    solver = ttfill.prepare(PICKS, at=at, robust=False, **TIGHT)
    assert_allclose(solver(NEW), refitted(solver, NEW).predict(**at).residual, atol=1e-5)


@pytest.fixture(scope="module")
def large():
    """A fit in several groups, with a sample, and with a station whose clock is wrong."""
    picks = ttfill.synthetic.survey(sources=110, stations=40).picks
    picks = picks.replace(residual=picks.residual + 5 * (picks.station_index == 3))
    return ttfill.interpolate(picks, form="grouped")


@pytest.mark.parametrize("form", ["exact", "grouped"])
@pytest.mark.parametrize("rows", [slice(None), slice(1), None], ids=["pairs", "one", "maps"])
def test_either_form_of_a_large_fit(large, form, rows):
    at = None if rows is None else every_pair(large.picks)[rows]
    solver = ttfill.prepare(large, ttfill.Grid(large.grid.region, 30), at=at, form=form)
    first = solver.result
    assert first.parameters["form"] == form
    expected = first.values if at is None else first.predict(**at).residual
    assert rms(solver(0.5 * first.picks.residual) - expected) > 0.01
    assert_allclose(solver(first.picks.residual), expected, atol=2e-4)


def spoilt(residuals, share=0.05):
    rng = np.random.default_rng(1)
    bad = rng.random(len(residuals)) < share
    return residuals + bad * rng.uniform(1, 3, len(bad)), bad


@pytest.mark.parametrize("form", ["exact", "grouped"])
def test_renewed_weights_serve_as_well_as_a_new_fit(large, form):
    """They are not the same, since a new fit would learn the noise's law again."""
    solver = ttfill.prepare(large, at="picks", form=form)
    clean, (residuals, bad) = solver(large.picks.residual), spoilt(large.picks.residual)
    fresh = refitted(solver, residuals)
    assert rms(solver(residuals) - clean) > 0.1
    assert rms(solver(residuals, reweigh=True) - clean) < 1.1 * rms(fresh.denoised - clean)
    assert solver.iterations < 15
    assert np.mean((np.abs(solver.scores) > 5) == bad) > 0.995


@pytest.mark.parametrize("form", ["exact", "grouped"])
def test_reweighing_again_changes_nothing(large, form):
    solver, (residuals, _) = ttfill.prepare(large, at="picks", form=form), spoilt(large.denoised)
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


@pytest.mark.parametrize("form", ["exact", "grouped"])
@pytest.mark.parametrize("value", [1.7e9, 9.99e30])
def test_a_clock_time_or_a_flag_among_the_residuals_spoils_nothing(form, value):
    solver = ttfill.prepare(PICKS, at="picks", form=form)
    clean, wild = solver(NEW), np.where(np.arange(len(NEW)) == 7, value, NEW)
    assert np.abs(solver(wild, reweigh=True) - clean).max() < 0.05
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


@pytest.mark.parametrize("form", ["exact", "grouped"])
def test_cokriging_allocates_nothing(large, form):
    solver = ttfill.prepare(large, at=every_pair(large.picks), form=form)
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
