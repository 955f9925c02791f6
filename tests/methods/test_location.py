"""Relocation against a dense oracle, against a truth, and where the picks say little."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms
from scipy.optimize import least_squares

import ttfill
from ttfill._methods.cokrige.terms import CLOCKS, Axis, Coordinate, Term

AXES = ["x", "y", "depth"]
STDS = ["std_x", "std_y", "std_depth"]
HALF_SPACE = ttfill.LayeredModel([0], [6.0])


def listed(picks):
    return np.column_stack([picks.sources.x, picks.sources.y, picks.sources.z])


def errors(places, truth):
    return np.linalg.norm(np.asarray(places) - truth, axis=1)


def placed(picks, places, **columns):
    x, y, depth = places[picks.source_index].T
    return picks.replace(source_x=x, source_y=y, source_depth=depth, **columns)


def half_space(stations, truth, phases="PS", noise=0.02, off=0.5):
    """Every event at every station, each of which has a delay. The listed places are `off`."""
    rng = np.random.default_rng(0)
    source, station, wave = np.indices((len(truth), len(stations), len(phases))).reshape(3, -1)
    chord = np.linalg.norm(np.pad(stations, ((0, 0), (0, 1)))[station] - truth[source], axis=1)
    delay = rng.normal(0, 0.03, len(stations))[station] + rng.normal(0, noise, len(source))
    picks = ttfill.Picks(
        source, station=station, phase=np.array([*phases])[wave], x=stations[station, 0],
        y=stations[station, 1], elevation=0, travel_time=(chord / 6 + delay) * 1.73**wave,
    )  # fmt: skip
    return placed(picks, truth + rng.normal(0, off, truth.shape))


NETWORK = np.random.default_rng(1).uniform(-25, 25, (14, 2))
TRUTH = np.random.default_rng(2).uniform([-12, -12, 4], [12, 12, 14], (24, 3))
SOUND = half_space(NETWORK, TRUTH)


@pytest.fixture(scope="module")
def volcano():
    return ttfill.synthetic.located(sources=70, stations=30, seed=20)


@pytest.fixture(scope="module")
def fitted(volcano):
    return ttfill.fit(volcano.picks, reference=volcano.model)


def test_against_nonlinear_least_squares(monkeypatch):
    """With station delays for the only Earth, the whole problem suits SciPy."""
    delay = Term("station delay", 0.3, (Axis(Coordinate.STATION),))
    monkeypatch.setattr("ttfill._methods.cokrige.rays.TERMS", [CLOCKS, delay])
    results = ttfill.fit(SOUND, reference=HALF_SPACE, robust=False, tolerance=1e-8)
    model, start, is_s = results["P"]._fit.field.model, listed(SOUND), SOUND.phase == "S"
    scales, stations = np.empty(len(SOUND)), np.column_stack([SOUND.x, SOUND.y, 0 * SOUND.x])
    for wave, rows in enumerate([~is_s, is_s]):
        scales[rows] = model.variance[model.survey.rows_of(wave)] ** 0.5
    amplitude, source = results["P"].parameters["covariance"]["station delay"], SOUND.source_index

    def misfits(unknowns):
        moves, delays = unknowns[:96].reshape(-1, 4), unknowns[96:]
        chord = np.linalg.norm((start + moves[:, :3])[source] - stations, axis=1)
        earth = model.mean[1 * is_s] + delays[SOUND.station_index] * model.survey.ratios[1 * is_s]
        left = SOUND.travel_time - chord / 6 * 1.73**is_s - moves[source, 3] - earth
        return np.r_[left / scales, (moves / model.deviations).ravel(), delays / amplitude]

    best = least_squares(misfits, np.zeros(96 + len(NETWORK)))
    std = np.linalg.inv(best.jac.T @ best.jac).diagonal()[:96].reshape(-1, 4)[:, :3] ** 0.5
    moves, table = best.x[:96].reshape(-1, 4)[:, :3], results.hypocentres
    assert rms(moves) > 0.3
    assert np.abs((table[AXES].to_numpy() - start - moves) / std).max() < 0.05
    assert rms(table[STDS].to_numpy() / std - 1) < 0.12


@pytest.mark.parametrize("model", [HALF_SPACE, None], ids=["model", "curve"])
def test_a_bias_of_all_the_listed_depths_does_not_survive(model):
    sound, deeper = (
        ttfill.fit(
            placed(SOUND, listed(SOUND) + np.array([0, 0, bias])), reference=model
        ).hypocentres
        for bias in (0, 2)
    )
    assert abs(np.median(deeper.depth - sound.depth)) < 0.2


def test_it_halves_the_error_and_its_error_bars_hold(volcano, fitted):
    table = fitted.hypocentres
    assert list(table) == ["source", *AXES, "origin_shift", *STDS, "picks"]
    before, after = (errors(p, volcano.truth) for p in (listed(volcano.picks), table[AXES]))
    assert np.median(after) < 0.55 * np.median(before)
    inside = np.abs(table[AXES] - volcano.truth).to_numpy() < 1.96 * table[STDS].to_numpy()
    assert 0.85 < inside.mean() < 0.995
    assert_array_equal(table.picks, np.bincount(volcano.picks.source_index))


@pytest.mark.parametrize("vp_vs", [1.68, 1.78])
def test_a_wrong_vp_vs_does_not_shift_all_the_origin_times(vp_vs):
    """The listed origin times are the true ones, and the true ratio is 1.73."""
    found = ttfill.fit(SOUND, reference=ttfill.LayeredModel([0], [6.0], [6.0 / vp_vs])).hypocentres
    assert abs(found.origin_shift.median()) < 0.05


def test_a_known_event_counts_from_the_catalogue_and_a_new_one_is_the_earth_alone(volcano, fitted):
    result, table = fitted["S"], fitted.hypocentres
    picks, found = result.picks, table.iloc[result.picks.source_index]
    known = result.predict(picks.source, station=picks.station)
    assert np.median(np.abs(known.travel_time - picks.travel_time)) < 0.06
    assert_allclose(known.travel_time - known.residual, picks.travel_time - picks.residual)
    assert_allclose(known.residual, result.denoised)
    where = {f"source_{axis}": found[axis].to_numpy() for axis in AXES}
    new = result.predict("new", station=picks.station, **where)
    assert rms(new.travel_time + found.origin_shift - known.travel_time) < 0.015
    assert rms(found.origin_shift) > 0.05


def test_it_fills_in_better(volcano):
    held = np.random.default_rng(0).random(len(volcano.picks)) < 0.15
    test = volcano.picks[held & (volcano.picks.phase == "P")]

    def error(relocate):
        result = ttfill.interpolate(volcano.picks[~held], phase="P", relocate=relocate)
        return rms(result.predict(test.source, station=test.station).travel_time - test.travel_time)

    assert error(True) < error(False)


@pytest.mark.parametrize("phase", ["P", "S"])
@pytest.mark.parametrize("at", [None, "picks"])
def test_a_prepared_solver_starts_from_what_predict_gives(fitted, phase, at, recwarn):
    result = fitted[phase]
    solver, first = ttfill.prepare(fitted, phase=phase, at=at), result.picks.residual
    expected = result.values if at is None else result.denoised
    assert_allclose(solver.solve(first), expected, atol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(solver)).solve(first), expected, atol=1e-3)
    assert np.mean(np.abs(solver.scores) > 5) < 0.005
    assert_allclose(solver.solve(0 * first), 0, atol=1e-4)


def test_the_moves_are_saved(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = ttfill.load(tmp_path / "fit.nc")
    assert loaded.hypocentres.equals(fitted.hypocentres)
    fresh, again = (r["S"].predict("EV07", station="ST03", std=True) for r in (fitted, loaded))
    assert_allclose([again.residual, again.std], [fresh.residual, fresh.std])


@pytest.mark.parametrize(
    ("picks", "options"),
    [
        (SOUND, {"relocate": False}),
        (SOUND, {"method": "smooth", "sigma": 3.0}),
        (SOUND.replace(fixed=True), {}),
        (SOUND.replace(residual=SOUND.travel_time / 100), {}),
        (SOUND.replace(source_depth=None), {}),
        (SOUND[SOUND.station < 2], {}),
    ],
    ids=["asked", "paper", "fixed", "residuals", "no depths", "four picks"],
)
def test_what_holds_the_hypocentres(picks, options):
    table = ttfill.fit(picks, **options).hypocentres
    assert_array_equal(table[AXES], listed(picks))
    assert not (table[["origin_shift", "picks", *STDS]].abs() > 0).any(axis=None)


def test_parameters_say_whether_their_fit_relocated():
    for relocate in (True, False):
        first = ttfill.fit(SOUND, phase="P", relocate=relocate)
        again = ttfill.fit(SOUND, phase="P", **first["P"].parameters).hypocentres
        assert again.picks.any() == relocate
        assert_allclose(again[AXES], first.hypocentres[AXES], atol=0.1)
    with pytest.raises(ttfill.InputError, match="smooth cannot relocate"):
        ttfill.fit(SOUND, method="smooth", relocate=True)


def test_shots_anchor_a_cluster():
    """The stations' delays are just those of a cluster that lies 1.5 km farther east."""
    truth = np.random.default_rng(0).normal([0, 0, 3], 0.4, (24, 3))
    picks, shot = half_space(NETWORK, truth, off=0.1), np.arange(24) < 3
    tilt = -0.25 * picks.x / np.hypot(picks.x, picks.y) * np.where(picks.phase == "S", 1.73, 1)
    places = np.where(shot[:, None], truth, truth + np.array([1.5, 0, 0]))
    picks = placed(picks, places, travel_time=picks.travel_time + tilt)
    loose = ttfill.fit(picks[~shot[picks.source_index]], reference=HALF_SPACE).hypocentres
    tied = ttfill.fit(
        picks.replace(fixed=shot[picks.source_index]), reference=HALF_SPACE
    ).hypocentres
    assert np.median(errors(tied[AXES], truth)[~shot]) < 0.3
    assert np.median(errors(loose[AXES], truth)[~shot]) > 1
    assert_array_equal(
        tied[[*AXES, "origin_shift", *STDS]][shot], np.pad(truth[shot], ((0, 0), (0, 4)))
    )


@pytest.mark.parametrize("model", [HALF_SPACE, None], ids=["model", "curve"])
@pytest.mark.parametrize("move", [(20, 0, 0), (-12, 12, 10), (0, 0, -TRUTH[5, 2] - 1)])
def test_an_event_that_is_listed_far_off_or_in_the_air(move, model):
    picks = placed(SOUND, listed(SOUND) + np.outer(np.arange(24) == 5, move))
    results = ttfill.fit(picks, reference=model)
    assert errors(results.hypocentres[AXES], TRUTH).max() < (1 if model else 2)
    (fault,) = ttfill.screen(results).faults
    assert (fault.kind, fault.sources) == ("mislocated", (5,))
    assert_allclose(
        [fault.figures[way] for way in ("east", "north", "down")], -np.array(move), atol=2
    )


def test_an_origin_time_that_is_minutes_off():
    late = SOUND.replace(travel_time=SOUND.travel_time + 200 * (SOUND.source == 5))
    table = ttfill.fit(late, reference=HALF_SPACE).hypocentres
    assert table.origin_shift[5] == pytest.approx(200, abs=0.2)
    assert errors(table[AXES], TRUTH).max() < 1


@pytest.mark.parametrize(
    ("picks", "loose"),
    [
        (half_space(NETWORK, TRUTH, "P"), "std_depth"),
        (half_space(NETWORK / [4, 1] + [45, 0], TRUTH, "P"), "std_x"),
        (half_space(NETWORK * [1, 0], TRUTH), "std_y"),
        (half_space(NETWORK[:3], TRUTH), "std_x"),
    ],
    ids=["P alone", "one side", "a line", "three stations"],
)
def test_poor_geometry_gets_wide_error_bars(picks, loose):
    table, sound = (ttfill.fit(p, reference=HALF_SPACE).hypocentres for p in (picks, SOUND))
    assert np.median(errors(table[AXES], TRUTH)) < 1.5 * np.median(errors(table[STDS], 0))
    assert np.mean(np.abs(table[AXES] - TRUTH).to_numpy() < 1.96 * table[STDS].to_numpy()) > 0.8
    assert table[loose].median() > 1.3 * sound[loose].median()


def test_nothing_ends_above_the_ground():
    """Four events on the surface are listed in the air, which suits their picks just as well."""
    shallow = TRUTH * np.where(np.arange(24)[:, None] < 4, [1, 1, 0], 1)
    picks = placed(half_space(NETWORK, shallow), shallow - [0, 0, 1], elevation=0.2)
    table = ttfill.fit(picks, reference=HALF_SPACE).hypocentres
    assert table.depth.min() >= -0.2
    assert np.all(table.depth[:4] < 2 * table.std_depth[:4])


def test_stations_in_a_mine_are_not_the_ground():
    picks = placed(SOUND, listed(SOUND) * [1, 1, -1] + [0, 0, 15], elevation=-15)
    table = ttfill.fit(picks, reference=HALF_SPACE).hypocentres
    assert np.median(errors(table[AXES], TRUTH * [1, 1, -1] + [0, 0, 15])) < 0.4


def test_units_and_row_order_do_not_matter():
    table = ttfill.fit(SOUND).hypocentres.set_index("source")
    frame = SOUND.to_frame().sample(frac=1, random_state=0)
    frame[["x", "y", "source_x", "source_y", "source_depth", "travel_time"]] *= 0.01
    other = ttfill.fit(frame).hypocentres.set_index("source").loc[table.index]
    assert_allclose(100 * other[[*AXES, "origin_shift"]], table[[*AXES, "origin_shift"]], atol=0.02)


@pytest.mark.filterwarnings("ignore:a source_depth of")
def test_validation_locates_a_held_out_event():
    picks = half_space(NETWORK, TRUTH, off=1.5)
    options = {"phase": "P", "hold_out": "sources", "folds": 3, "reference": HALF_SPACE}
    moved, held = (ttfill.cross_validate(picks, relocate=r, **options) for r in (None, False))
    # The noise alone gives 0.02 s, which an honest score cannot beat.
    assert 0.02 < moved["cokrige"].rms < 0.04 < 0.1 < held["cokrige"].rms
    assert moved["cokrige"].coverage > 0.9
    assert moved["zero"].rms < 0.5 * held["zero"].rms
    flat = ttfill.cross_validate(picks.replace(source_depth=None), **options)
    assert np.isfinite([score.rms for score in flat.values()]).all()
