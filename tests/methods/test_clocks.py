"""Clock errors as part of the fit."""

import pickle
from itertools import accumulate

import numpy as np
import pytest
import quakes
import ruptures
from numpy.testing import assert_allclose

import ttfill
from ttfill._api.catalogue_errors import find_clocks
from ttfill._methods.clocks.segments import FEWEST_EVENTS, partition

EVENT = np.arange(140)
SHAPES = {
    "a step": 0.4 * ((EVENT >= 30) & (EVENT < 70)),
    "from the start": -0.6 * (EVENT < 25),
    "most of the time": 0.5 * (EVENT >= 30),
    "most of the time, at first": -0.5 * (EVENT < 110),
    "all but two events": 1.7 * ((EVENT >= 90) & (EVENT < 138)),
    "always": 2.3 + 0 * EVENT,
    "a drift": 0.01 * np.maximum(EVENT - 50, 0),
    "a drift throughout": -0.006 * EVENT,
    "resets": 0.03 * (EVENT % 35),
    "a drift, a jump, a reset": (0.01 * (EVENT - 30).clip(0) + (EVENT >= 70)) * (EVENT < 110),
    "five steps": np.repeat([0, 0.5, 0, -0.8, 0.3, 0, 2.4, 0, 0.5, 0], 14),
}  # fmt: skip


def with_errors(folder, errors, phases="PS", **size):
    """Picks with an error for each event at some stations, and each pick's error."""
    catalogue, table = quakes.quakes(len(EVENT), **size), np.zeros((len(EVENT), 100))
    for station, error in errors.items():
        table[:, station] = error
    catalogue.times = {p: catalogue.times[p] + table[:, : len(catalogue.sites)] for p in phases}
    picks = quakes.read(folder, catalogue).projected()
    return picks, table[picks.source_index, [int(name[2:]) for name in picks.station]]


def found(picks):
    return find_clocks(picks, None).at(picks.source_index, picks.station_index)


def test_the_partition_is_the_best_one():
    rng = np.random.default_rng(0)
    for _ in range(10):
        values = np.repeat(rng.normal(0, 1.5, 9), 10) + rng.normal(size=90)
        peer = ruptures.Pelt("l2", min_size=FEWEST_EVENTS, jump=1).fit_predict(values, pen=2 * 4)
        ours = partition(np.arange(90.0), values, np.ones(90), 4, np.inf)
        assert [segment.stop for segment in ours] == peer


def test_a_short_stretch_of_a_long_record():
    lengths, rng = [9000, 12, 11_000], np.random.default_rng(0)
    values = np.repeat([0, 8, 0], lengths) + rng.normal(size=sum(lengths))
    ours = partition(np.arange(len(values)) * 1.0, values, np.ones(len(values)), 15, 15)
    assert [segment.stop for segment in ours] == list(accumulate(lengths))


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(tmp_path, shape):
    picks, truth = with_errors(tmp_path, {5: SHAPES[shape]})
    error, there = found(picks) - truth, picks.station == "ST05"
    assert not error[~there].any()
    assert np.sqrt(np.mean(error[there] ** 2)) < 0.04


@pytest.mark.parametrize("stations", [range(0, 14, 3), range(5)], ids=["spread", "on one side"])
def test_a_leap_second_at_a_third_of_the_stations(tmp_path, stations):
    picks, truth = with_errors(tmp_path, dict.fromkeys(stations, -1.0 * (EVENT >= 60)))
    assert_allclose(found(picks), truth, atol=0.02)


def test_a_step_that_a_station_sees_too_seldom_to_find_alone(tmp_path):
    step = 0.45 * ((EVENT >= 40) & (EVENT < 80))
    seldom = np.where((step == 0) | (EVENT % 13 == 0), step, np.nan)
    for errors, share in (({5: seldom}, 0), ({5: seldom, 2: step}, 1)):
        picks, truth = with_errors(tmp_path, errors)
        there = picks.station == "ST05"
        assert_allclose(found(picks)[there], share * truth[there], atol=0.04)


def test_a_swarm_in_slow_rock_is_no_clock(tmp_path):
    catalogue = quakes.quakes(len(EVENT))
    catalogue.sources[50:80] = np.random.default_rng(0).normal([16, 16, 6], 0.3, (30, 3))
    paths = np.linalg.norm(catalogue.sources[50:80, None] - catalogue.sites * [1, 1, -1], axis=2)
    paths += 6 * catalogue.delays + np.random.default_rng(1).normal(0, 0.12, paths.shape)
    paths[:, 5] += 1.5
    for phase, speed in quakes.SPEEDS.items():
        catalogue.times[phase][50:80] = paths / speed
    assert not found(quakes.read(tmp_path, catalogue).projected()).any()


def test_runs_of_wild_picks_are_no_clock(tmp_path):
    picks, _ = with_errors(tmp_path, {5: 3.0 * np.isin(EVENT, [20, 21, 22, 70, 71])})
    assert not found(picks).any()


def test_a_side_that_cannot_be_told_is_said_so_and_kept(tmp_path):
    """With P alone, and a station's delay that is as usual on one side as on the other."""
    delays = quakes.quakes(len(EVENT)).delays
    error = np.where(EVENT < 40, -0.15, 0.15) - delays[5] + np.median(delays)
    picks, _ = with_errors(tmp_path, {5: error}, "P")
    screening = ttfill.screen(picks, threshold=4)
    (fault,) = screening.faults
    assert not fault.figures["sure"]
    assert "cannot be told" in str(fault)
    assert screening.outliers[picks.station == "ST05"].sum() < 3
    assert screening.results["P"].station_terms.set_index("station")["std"]["ST05"] > 0.1


def test_sound_surveys():
    wrong = []
    for seed in range(5):
        for made in (ttfill.synthetic.survey(seed=seed), ttfill.synthetic.located(seed=seed)):
            wrong += list(np.bincount(made.picks.station_index, found(made.picks) != 0) > 0)
    assert np.mean(wrong) < 0.005


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """A fit of sound picks, and one of the same picks with a clock that is mostly wrong."""
    folder = tmp_path_factory.mktemp("clocks")
    return [ttfill.fit(with_errors(folder, e)[0]) for e in ({}, {5: 1.4 * (EVENT >= 45)})]


def test_the_fit_is_free_of_the_error(fits):
    sound, faulty = fits
    columns, table = ["x", "y", "depth"], sound.hypocentres
    moved = (faulty.hypocentres[columns] - table[columns]) / table.filter(like="std").to_numpy()
    assert np.sqrt(np.mean(moved**2)) < 0.25
    for phase, result in faulty.items():
        # Each fit has its own reference curve.
        ours, theirs = (
            r.predict(r.picks.source, station=r.picks.station) for r in (result, sound[phase])
        )
        assert_allclose(ours.travel_time, theirs.travel_time, atol=0.03)
        delays = result.station_terms.delay - sound[phase].station_terms.delay
        assert_allclose(delays, delays.mean(), atol=0.02)
        assert_allclose(result.misses - result.clock, sound[phase].misses, atol=0.04)
        assert result.outliers[result.clock != 0].all()


def test_a_saved_fit_keeps_its_clocks(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    fresh, loaded = fits[1]["S"], ttfill.load(tmp_path / "fit.nc")["S"]
    for name in ("clock", "scores", "denoised"):
        assert_allclose(getattr(loaded, name), getattr(fresh, name), atol=1e-9)
    assert loaded.station_terms.equals(fresh.station_terms)


@pytest.mark.parametrize("options", [{"clocks": False}, {"robust": False}, {"method": "smooth"}])
def test_fits_that_hold_the_clocks_are_still_screened(fits, options):
    results = ttfill.fit(fits[1].picks, phase="P", relocate=False, **options)
    assert not results["P"].clock.any()
    (fault,) = ttfill.screen(results).faults
    assert fault.figures["shift"] == pytest.approx(1.4, abs=0.03)


def test_a_solver_takes_the_error_off_residuals_that_have_it(fits):
    result = fits[1]["P"]
    solver = pickle.loads(pickle.dumps(ttfill.prepare(result, at="picks")))
    residuals, wrong = result.picks.residual, result.clock != 0
    assert_allclose(solver.solve(residuals), result.denoised, atol=2e-3)
    assert solver.scores[wrong].min() > 5
    assert_allclose(solver.solve(residuals - result.clock), result.denoised, atol=2e-3)
    assert np.median(np.abs(solver.scores[wrong])) < 1
    assert_allclose(solver.solve(result.clock), 0, atol=1e-6)
    assert_allclose(solver.solve(0 * residuals), 0, atol=1e-6)


def test_held_out_picks_are_predicted_with_their_clocks(fits):
    picks = fits[1].picks
    score = ttfill.cross_validate(picks, phase="P", folds=2, relocate=False)["cokrige"]
    assert np.median(np.abs(score.errors[fits[1]["P"].clock != 0])) < 0.05
