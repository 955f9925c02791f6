"""From picks to predictions: tuning, invariance, grids, references and error bars."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks
from scipy.interpolate import RegularGridInterpolator

import ttfill
from ttfill._methods.registry import METHODS

PICKS = scattered_picks(10, 40)
GRID = ttfill.Grid((0, 50, 0, 40), 5)
EACH = pytest.mark.parametrize("method", METHODS)
LENGTHS = ("x", "y", "elevation", "source_x", "source_y", "source_depth")


@pytest.fixture(scope="module")
def results():
    return {method: ttfill.interpolate(PICKS, method=method) for method in METHODS}


@EACH
def test_units_and_origin_do_not_matter(results, method):
    moved = {
        name: 1000 * getattr(PICKS, name) + 5e5 * name.endswith(("x", "y")) for name in LENGTHS
    }
    picks = PICKS.replace(
        residual=1000 * PICKS.residual, uncertainty=1000 * PICKS.uncertainty, **moved
    )
    assert_allclose(
        ttfill.interpolate(picks, method=method).values / 1000, results[method].values, atol=1e-4
    )


@EACH
def test_row_order_does_not_matter(results, method):
    order = np.random.default_rng(0).permutation(len(PICKS))
    frame = PICKS.to_frame().iloc[order]
    result, expected = ttfill.interpolate(frame, method=method), results[method]
    assert_array_equal(result.sources, frame.source.unique())
    assert_array_equal(result.values, expected.values[PICKS.sources.find(result.sources)])
    assert_array_equal(result.denoised, expected.denoised[order])


@EACH
def test_chosen_parameters_can_be_passed_back(results, method):
    parameters = json.loads(json.dumps(results[method].parameters))
    again, first = ttfill.interpolate(PICKS, method=method, **parameters), results[method]
    # Cokriging weighs the picks anew.
    assert np.all(np.abs(again.values - first.values) <= (first.std / 2 if first.has_std else 0))


@EACH
def test_results_pickle(results, method):
    twin = pickle.loads(pickle.dumps(results[method]))
    assert twin.predict("e1", 20, 20).residual == results[method].predict("e1", 20, 20).residual


@pytest.mark.parametrize("method", ["relax", "fista", "lbfgs", "smooth"])
def test_self_tuned_formulations_denoise(results, method):
    signal = 0.3 * np.sin(PICKS.x / 12 + PICKS.source_x / 30) * np.cos(PICKS.y / 15)
    assert results[method].parameters["weighted"]
    assert rms(results[method].denoised - signal) < 0.8 * rms(PICKS.residual - signal)


def test_formulations_down_weight_outliers(results):
    spoilt = PICKS.replace(residual=PICKS.residual + 3 * (np.arange(len(PICKS)) == 50))
    result = ttfill.interpolate(spoilt, method="relax")
    assert_array_equal(np.flatnonzero(result.outliers), [50])
    assert rms(result.denoised - results["relax"].denoised) < 0.02


def test_a_formulation_is_bilinear_between_nodes(results):
    result, (x, y) = results["relax"], np.random.default_rng(0).uniform(5, 35, (2, 9))
    expected = RegularGridInterpolator((result.grid.y, result.grid.x), result.values[3])((y, x))
    assert_allclose(result.predict(result.sources[3], x, y).residual, expected)
    assert_allclose(result.predict(PICKS.source, station=PICKS.station).residual, result.denoised)
    with pytest.warns(ttfill.TtfillWarning, match="outside the grid .*: 1"):
        assert result.predict(result.sources[3], -9, -9).residual == result.values[3, 0, 0]
    with pytest.raises(ttfill.InputError, match="knows nothing of source new"):
        result.predict("new", 9, 9, source_x=1, source_y=1)


def test_the_default_grid_spans_the_stations(results):
    grid = results["cokrige"].grid
    assert grid.contains(PICKS.x, PICKS.y).all()
    assert grid.region[::2] == (PICKS.x.min(), PICKS.y.min())
    assert 100 < grid.size < 300


def with_distant_stations(distance):
    frame = PICKS.to_frame()
    frame.loc[frame.station == "s1", "x"] = distance
    frame.loc[frame.station == "s2", "y"] = -distance
    return ttfill.Picks(frame)


def test_distant_stations_do_not_make_the_default_grid_coarse(results):
    picks = with_distant_stations(900)
    result = ttfill.interpolate(picks)
    assert result.grid.spacing[0] < 1.1 * results["cokrige"].grid.spacing[0]
    assert set(picks.station[~result.grid.contains(picks.x, picks.y)]) == {"s1", "s2"}
    assert np.isfinite(result.denoised).all()
    with pytest.warns(ttfill.TtfillWarning, match="outside the grid, and are left out"):
        assert ttfill.interpolate(picks, method="smooth", sigma=20).grid == result.grid


def test_a_formulation_keeps_distant_stations_while_it_can_afford_them():
    picks = with_distant_stations(0).to_frame()
    picks = ttfill.Picks(picks.assign(x=picks.x.where(picks.station != "s1", 120)))
    assert ttfill.Grid.around(picks.x, picks.y).region[1] < 60
    assert np.isfinite(ttfill.interpolate(picks, method="smooth", sigma=20).denoised).all()


@pytest.mark.parametrize(
    ("method", "fate"), [("cokrige", "used all the same"), ("smooth", "left out")]
)
def test_picks_outside_the_grid_are_counted(method, fate):
    outside = PICKS.x > 30
    with pytest.warns(ttfill.TtfillWarning, match=f"{outside.sum()} of {len(PICKS)} .* {fate}"):
        result = ttfill.interpolate(PICKS, ttfill.Grid((0, 30, 0, 40), 5), method=method)
    assert_array_equal(np.isnan(result.denoised), outside & (method == "smooth"))
    assert result.outliers.shape == outside.shape


def timed_picks(**changes):
    distance = np.sqrt(
        (PICKS.x - PICKS.source_x) ** 2
        + (PICKS.y - PICKS.source_y) ** 2
        + (PICKS.elevation + PICKS.source_depth) ** 2
    )
    return PICKS.replace(
        **{"residual": None, "travel_time": distance / 5 + PICKS.residual, **changes}
    )


def test_travel_times_go_through_the_reference_and_back(results):
    model = ttfill.LayeredModel([0], [5])
    result = ttfill.interpolate(timed_picks(), reference=model, relocate=False)
    assert_allclose(result.picks.residual, PICKS.residual, atol=1e-9)
    guess = result.predict(PICKS.source, station=PICKS.station)
    assert_allclose(guess.travel_time - timed_picks().travel_time, result.denoised - PICKS.residual)
    assert_allclose(result.denoised, results["cokrige"].denoised, atol=0.03)  # rays bend less


def test_without_a_model_a_curve_is_the_reference():
    guess = ttfill.interpolate(timed_picks()).predict(PICKS.source, station=PICKS.station)
    assert rms(guess.travel_time - timed_picks().travel_time) < 0.05


def test_travel_times_without_source_positions():
    with pytest.warns(ttfill.TtfillWarning, match="interpolated as they are"):
        result = ttfill.interpolate(
            timed_picks(source_x=None, source_y=None), method="smooth", sigma=30
        )
    guess = result.predict("e1", 20, 20)
    assert guess.travel_time == guess.residual > 1


def test_each_phase_alone():
    picks = PICKS.replace(phase=np.where(np.arange(len(PICKS)) % 3, "P", "S"))
    result = ttfill.interpolate(picks, phase="S")
    assert (result.phase, len(result.picks)) == ("S", np.sum(picks.phase == "S"))
    for phase, message in [(None, r"several phases \(S, P\)"), ("Lg", "Lg has no picks")]:
        with pytest.raises(ttfill.InputError, match=message):
            ttfill.interpolate(picks, phase=phase)


def test_a_station_at_two_places_is_found_by_position():
    moved = (PICKS.station == "s0") & (PICKS.source_index > 4)
    with pytest.warns(ttfill.TtfillWarning, match="more than one place"):
        picks = PICKS.replace(x=PICKS.x + moved, residual=PICKS.residual + 0.3 * moved)
    result = ttfill.interpolate(picks)
    guess = result.predict(picks.source, picks.x, picks.y, station=picks.station)
    assert_allclose(guess.residual, result.denoised, atol=1e-12)


@EACH
def test_no_queries(results, method):
    assert results[method].predict([], [], [], std=True).residual.shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"station": "nowhere"}, "need a position: nowhere"),
        ({"x": np.nan, "y": 1}, "finite x and y"),
        ({"x": np.inf, "y": 1}, "x must be finite"),
        ({"x": [1, 2], "y": [1, 2, 3]}, "broadcast"),
        ({"lon": 1, "lat": 1}, "picks in degrees"),
        ({"x": 1, "y": 1, "uncertainty": 0}, "uncertainty"),
        ({"x": 1, "y": 1, "depth": 0}, "depth is no option"),
    ],
)
def test_bad_queries(results, arguments, named):
    with pytest.raises(ttfill.InputError, match=named):
        results["cokrige"].predict("e0", **arguments)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"picks": "picks.csv"}, "picks must be"),
        ({"grid": (0, 1, 0, 1)}, "grid must be"),
        ({"grid": ttfill.Grid((900, 910, 0, 10), 5), "method": "smooth"}, "no pick lies inside"),
        ({"method": "krige"}, "method must be"),
        ({"reference": 5.0}, "reference must be"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(ttfill.InputError, match=named):
        ttfill.interpolate(**{"picks": PICKS} | arguments)


def test_what_cannot_fit_is_refused(monkeypatch):
    with pytest.raises(ttfill.TooLargeError, match=r"GB.*raise spacing"):
        ttfill.Grid((0, 950_000, 0, 950_000), 5)
    monkeypatch.setattr("ttfill._utils.memory.machine_memory", lambda: 1e9)
    fine = ttfill.Grid((0, 50, 0, 40), 0.03)
    with pytest.raises(ttfill.TooLargeError, match="10 sources on 1,668 × 1,335 nodes"):
        ttfill.interpolate(PICKS, fine, method="relax")
    with pytest.raises(ttfill.TooLargeError, match="W step"):
        ttfill.interpolate(PICKS, ttfill.Grid((0, 50, 0, 40), 0.1), method="smooth")


def test_bootstrap_of_a_mean_has_the_closed_form():
    """With one node, the least-squares field is the picks' mean."""
    values = np.random.default_rng(0).normal(size=200)
    picks, grid = ttfill.Picks(0, x=0, y=0, residual=values), ttfill.Grid((0, 0, 0, 0), 1)
    options = {"lam": 1e3, "gamma": 1, "matricisation": "tessellated", "bootstrap": 300}
    guess = ttfill.interpolate(picks, grid, method="fista", **options).predict(0, 0, 0, std=True)
    assert guess.std == pytest.approx(values.std() / 200**0.5, rel=0.16)  # four standard errors
    assert guess.pick_std == pytest.approx(values.std(), rel=0.03)


@pytest.mark.parametrize("method", list(METHODS)[1:])
def test_bootstrap_is_seeded(results, method):
    def std(seed):
        return ttfill.interpolate(
            PICKS, method=method, **results[method].parameters, bootstrap=3, seed=seed
        ).std

    assert results[method].std is None
    assert_array_equal(first := std(1), std(1))
    assert 0 < rms(first - std(2)) < 0.2


def test_bootstrap_is_unsure_of_a_source_without_picks():
    picks = PICKS[PICKS.source != "e3"]
    result = ttfill.interpolate(picks, method="smooth", sigma=15, bootstrap=3)
    with pytest.warns(ttfill.TtfillWarning, match="nothing to go on"):
        assert result.predict("e3", 20, 20, std=True).std == pytest.approx(rms(picks.residual))


def test_predictions_far_beyond_the_picks_are_warned_of():
    with pytest.warns(ttfill.TtfillWarning, match="over twice as far"):
        ttfill.interpolate(timed_picks()).predict("e1", 900, 0)


def test_depths_in_another_unit_are_warned_of():
    with pytest.warns(ttfill.TtfillWarning, match="source_depth"):
        ttfill.interpolate(PICKS.replace(source_depth=1000 * PICKS.source_depth))


def test_a_lost_minus_sign_is_warned_of():
    picks = ttfill.Picks(
        [1, 1], lon=[122, 122.1], lat=37, source_lon=-122, source_lat=37, residual=0
    )
    with pytest.warns(ttfill.TtfillWarning, match="sign"):
        picks.projected()


def test_bootstrap_memory_does_not_grow():
    def peak(replicates):
        tracemalloc.start()
        ttfill.interpolate(
            PICKS, ttfill.Grid((0, 50, 0, 40), 1), method="smooth", sigma=15, bootstrap=replicates
        )
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    assert peak(30)[0] < 1.1 * peak(3)[0]
