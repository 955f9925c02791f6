import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from dense_model import covariance, dense_model, noise, pairs_of
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks, small_cube

import ttfill
from ttfill._utils.executors import Counted

PICKS = scattered_picks(8, 30)
GRID = ttfill.Grid((0, 50, 0, 40), 10)


@pytest.fixture(scope="module")
def plain():
    return ttfill.interpolate(PICKS, GRID, robust=False, tolerance=1e-10)


@pytest.fixture(scope="module")
def survey():
    return ttfill.synthetic.survey(sources=40, stations=60)


@pytest.fixture(scope="module")
def fitted(survey):
    return ttfill.interpolate(survey.picks, survey.grid)


def test_against_a_dense_process(plain):
    """Known and new sources, at known stations and at bare positions."""
    p, seen, rng = plain.parameters["covariance"], pairs_of(PICKS), np.random.default_rng(3)
    asked = []
    for number, (i, j) in enumerate(rng.integers(len(PICKS), size=(120, 2))):
        source = ("N", np.array([20.0, 25, 8])) if number < 20 else seen[i][::2]
        station = seen[j][1::2] if number % 3 else ("", rng.random(3) * [70, 40, -2])
        asked.append((source[0], station[0], source[1], station[1]))
    mean, std = dense_model(PICKS, p, asked)
    source, station, start, end = map(np.array, zip(*asked, strict=True))
    details = dict(zip(("source_x", "source_y", "source_depth"), start.T, strict=True))
    guess = plain.predict(
        source, *end.T[:2], station=station, elevation=-end[:, 2], std=True, **details
    )
    assert_allclose(guess.residual, mean, atol=1e-6)
    assert rms(guess.std / std - 1) < 0.12
    assert np.mean(guess.std / std) == pytest.approx(1, abs=0.04)
    assert_allclose(plain.denoised, dense_model(PICKS, p, seen)[0], atol=1e-6)
    again = plain.predict(PICKS.source, station=PICKS.station, uncertainty=0.1, std=True)
    assert_allclose(
        again.pick_std**2 - again.std**2, noise(p, covariance(p, seen)[1], 0.1), rtol=1e-4
    )


def test_the_amplitudes_are_where_the_picks_are_likeliest():
    """Against the dense likelihood, for terms that the picks can decide."""
    rng, picks = np.random.default_rng(0), scattered_picks(16, 30)
    terms = rng.normal(0, 0.3, 16)[picks.source_index] + rng.normal(0, 0.1, 30)[picks.station_index]
    picks = picks.replace(residual=picks.residual + terms)
    p = ttfill.interpolate(picks, robust=False).parameters["covariance"]

    def cost(q):
        field, lengths = covariance(q, pairs_of(picks))
        system, left = (
            field + np.diag(noise(q, lengths, picks.uncertainty)),
            picks.residual - p["mean"],
        )
        return left @ np.linalg.solve(system, left) + np.linalg.slogdet(system)[1]

    least = cost(p)
    for name, factor in (("origin time", 1.5), ("station delay", 1.5), ("noise", 1.15)):
        assert min(cost(p | {name: p[name] * own}) for own in (factor, 1 / factor)) > least


def test_maps_are_predictions_at_the_nodes(plain):
    guess = plain.predict(plain.sources[:, None, None], GRID.x, GRID.y[:, None], std=True)
    assert_allclose(plain.values, guess.residual, atol=1e-12)
    assert_allclose(plain.std, guess.std, atol=1e-12)


def test_it_denoises_and_its_error_bars_hold(survey, fitted):
    assert rms(fitted.denoised - survey.clean) < 0.7 * rms(survey.picks.residual - survey.clean)
    assert 0.9 < np.mean(np.abs(fitted.values - survey.truth) < 1.96 * fitted.std) < 0.99
    assert np.median(fitted.noise / survey.picks.uncertainty) == pytest.approx(1, abs=0.2)


def test_error_bars_wait_to_be_asked_for():
    tasks = set()
    with ttfill.on_progress(lambda task, done, total: tasks.add(task)):
        result = ttfill.interpolate(PICKS, GRID)
        assert result.values.shape == (8, 5, 6)
        assert result.predict("e0", 1, 1).std is None
        assert "error bars" not in tasks
        assert result.std.shape == (8, 5, 6)
    assert "error bars" in tasks


def test_parameters_can_be_passed_back(survey, fitted):
    again = ttfill.interpolate(
        survey.picks, survey.grid, **json.loads(json.dumps(fitted.parameters))
    )
    assert (
        rms((again.values - fitted.values) / fitted.std) < 0.1
    )  # the picks' own weights are learnt
    assert again.parameters["covariance"] == pytest.approx(fitted.parameters["covariance"])


def test_an_amplitude_may_be_set_to_zero_but_not_misspelt(plain):
    held = plain.parameters["covariance"] | {"surface 0.4": 0, "origin time": 0}
    result = ttfill.interpolate(PICKS, GRID, **plain.parameters | {"covariance": held})
    assert_allclose(result.denoised, dense_model(PICKS, held, pairs_of(PICKS))[0], atol=1e-6)
    with pytest.raises(ttfill.InputError, match="covariance has no 'surfase'"):
        ttfill.interpolate(PICKS, covariance=held | {"surfase": 1})


def test_outliers_are_flagged_and_ignored(survey, fitted):
    rng, picks = np.random.default_rng(0), survey.picks
    bad = rng.random(len(picks)) < 0.05
    spoilt = picks.replace(residual=picks.residual + bad * rng.choice([-2.0, 1.5], len(picks)))
    result = ttfill.interpolate(spoilt, survey.grid)
    assert result.outliers[bad].mean() > 0.95
    assert result.outliers[~bad].mean() < 0.005
    assert rms(result.values - survey.truth) < 1.07 * rms(fitted.values - survey.truth)
    assert not ttfill.interpolate(spoilt, survey.grid, robust=False).outliers.any()


@pytest.mark.parametrize("column", ["source", "station"])
def test_a_wrong_clock_is_a_shift_and_no_outlier(survey, fitted, column):
    picks = survey.picks
    late = getattr(picks, column) == getattr(picks, column)[0]
    result = ttfill.interpolate(picks.replace(residual=picks.residual + 5 * late), survey.grid)
    assert not result.outliers[late].any()
    assert_allclose(result.denoised, fitted.denoised + 5 * late, atol=0.15)


def test_a_known_station_keeps_its_delay():
    slow = PICKS.station == "s3"
    result = ttfill.interpolate(PICKS.replace(residual=PICKS.residual + 0.6 * slow), GRID)
    where = {"x": PICKS.x[slow][0], "y": PICKS.y[slow][0], "elevation": PICKS.elevation[slow][0]}
    assert (
        result.predict("e0", station="s3").residual - result.predict("e0", **where).residual > 0.3
    )


def test_a_source_without_picks_is_predicted_from_its_position(survey):
    unseen = survey.picks.source_index % 8 == 0
    test = survey.picks[unseen]
    result = ttfill.interpolate(survey.picks[~unseen], survey.grid)
    guess = result.predict(test.source, station=test.station).residual
    assert rms(guess - survey.clean[unseen]) < 0.7 * rms(survey.clean[unseen])
    with pytest.warns(ttfill.TtfillWarning, match="only what all sources share: nobody"):
        result.predict("nobody", 1, 1)


def test_without_source_positions_it_says_so():
    with pytest.warns(ttfill.TtfillWarning, match="4 sources have no position"):
        result = ttfill.cokrige(small_cube())
    assert np.isfinite(result.values + result.std).all()


def test_without_source_positions_each_source_has_its_own_field():
    moveout = np.hypot(PICKS.x - PICKS.source_x, PICKS.y - PICKS.source_y) / 5
    picks = PICKS.replace(residual=moveout, source_x=None, source_y=None, source_depth=None)
    with pytest.warns(ttfill.TtfillWarning, match="no position"):
        scores = ttfill.cross_validate(picks)
    assert scores["cokrige"].rms < 0.3 * scores["terms"].rms


@pytest.mark.filterwarnings("ignore:some queries lie far", "ignore:an elevation of")
def test_error_bars_from_a_few_picks_come_with_a_warning():
    result = ttfill.interpolate(PICKS[:1])
    with pytest.warns(ttfill.TtfillWarning, match="too few"):
        assert result.predict("e5", 45, 5, std=True).std > 0.3 * abs(PICKS.residual[0])


def test_some_sources_without_positions():
    hidden = np.where(PICKS.source == "e2", np.nan, 1)
    picks = PICKS.replace(source_x=PICKS.source_x * hidden, source_y=PICKS.source_y * hidden)
    with pytest.warns(ttfill.TtfillWarning, match="1 sources have no position"):
        result = ttfill.interpolate(picks, GRID)
    assert rms(result.denoised - picks.residual) < 0.06
    assert np.isfinite(result.std).all()


@pytest.mark.parametrize(
    "picks",
    [
        scattered_picks(x=5.0, y=5.0),
        scattered_picks(source_x=1.0, source_y=2.0, source_depth=3.0),
        scattered_picks(x=1.0, y=2.0, elevation=0.0, source_x=1.0, source_y=2.0, source_depth=0.0),
        scattered_picks(sources=1),
        scattered_picks(sources=20, stations=1),
        PICKS[:1],
        PICKS[np.arange(len(PICKS)).repeat(2)],
        scattered_picks(uncertainty=None, station=None, elevation=None, source_depth=None),
    ],
    ids=[
        "coincident stations",
        "coincident sources",
        "all at one point",
        "one source",
        "one station",
        "one pick",
        "repeats",
        "bare",
    ],
)
@pytest.mark.filterwarnings("ignore:.*too few")
def test_degenerate_surveys(picks):
    result = ttfill.interpolate(picks)
    assert result.converged
    assert rms(result.denoised - picks.residual) <= np.std(picks.residual) + 1e-12
    assert np.abs(result.values).max() < 1
    assert np.all(result.std < 1)


@pytest.mark.parametrize("value", [0.0, 0.25])
def test_constant_data(value):
    result = ttfill.interpolate(scattered_picks(residual=value))
    assert_array_equal(result.values, value)
    assert np.all(result.std < 1e-4)
    assert not result.outliers.any()


def test_the_forms_of_earlier_releases_give_one_answer(plain):
    grouped = ttfill.interpolate(PICKS, GRID, robust=False, tolerance=1e-10, form="grouped")
    assert_array_equal(grouped.values, plain.values)


@pytest.mark.parametrize(
    ("sources", "stations", "picks", "left"), [(5, 900, 3800, 0.5), (1, 2500, 2500, 0.4)]
)
def test_nodal_arrays(sources, stations, picks, left):
    survey = ttfill.synthetic.survey(sources=sources, stations=stations, picks=picks)
    result = ttfill.interpolate(survey.picks, survey.grid)
    assert rms(result.denoised - survey.clean) < left * rms(survey.picks.residual - survey.clean)
    assert 0.87 < np.mean(np.abs(result.values - survey.truth) < 1.96 * result.std) < 0.99


def test_threads_and_the_order_of_the_rows_change_nothing(survey, fitted):
    shuffled = survey.picks[np.random.default_rng(0).permutation(len(survey.picks))]
    other = ttfill.interpolate(shuffled, survey.grid, threads=2)
    entries = other.picks.sources.find(fitted.sources)
    assert_array_equal(other.values[entries], fitted.values)
    assert_array_equal(other.std[entries], fitted.std)


@pytest.mark.parametrize("small", [10**6, 0], ids=["small", "large"])
def test_worker_processes_simulate_the_same_errors(monkeypatch, small):
    """A large fit leaves most of its twins until they are needed, unless it has an executor."""
    monkeypatch.setattr("ttfill._methods.cokrige.fit._SMALL", small)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = ttfill.interpolate(PICKS, GRID, executor=(counted := Counted(pool)))
    assert counted.jobs >= 2
    assert_array_equal(shared.std, ttfill.interpolate(PICKS, GRID).std)


def test_prediction_in_chunks(plain, monkeypatch):
    monkeypatch.setattr("ttfill._methods.cokrige.prediction.CHUNK", 10)
    assert_allclose(
        plain.block([3, 1, 0, 7, 6]).residual, plain.values[[3, 1, 0, 7, 6]], atol=1e-12
    )


def test_weights_that_are_not_finite_give_no_flat_maps():
    result = ttfill.interpolate(PICKS, GRID)
    result._fit.field.model.weights[0] = np.nan
    with pytest.raises(ttfill.InputError, match="overflowed"):
        result.predict("e0", 1, 1)


def test_an_iteration_limit_is_reported(survey):
    with pytest.warns(ttfill.ConvergenceWarning, match="limit of 2"):
        assert not ttfill.interpolate(survey.picks, survey.grid, max_iterations=2).converged


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"covariance": {"mean": 0}}, "covariance lacks"),
        ({"covariance": 3}, "covariance"),
        ({"form": "fast"}, "form"),
        ({"sigma": 1}, "sigma is no option of cokrige"),
        ({"preset": "paper"}, "preset is no option of cokrige"),
        ({"robust": "no"}, "robust"),
    ],
)
def test_bad_arguments(options, named):
    with pytest.raises(ttfill.InputError, match=named):
        ttfill.interpolate(PICKS, **options)
