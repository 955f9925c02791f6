import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ttfill.errors import InputError
from ttfill.reference import Reference, fit_curve


def gradient_time(distance, depth, elevation):
    """The closed form for a speed of 4.5 km/s at sea level that gains 0.06 km/s each km."""
    speeds = (4.5 + 0.06 * depth) * (4.5 - 0.06 * elevation)
    return np.arccosh(1 + 0.06**2 * (distance**2 + (depth + elevation) ** 2) / (2 * speeds)) / 0.06


def catalogue(count, seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    path = rng.uniform([0, 0, 0], [100, 20, 2], (count, 3)).T
    return path, gradient_time(*path) + rng.normal(0, noise, count)


def rms_error(curve):
    path, truth = catalogue(500, seed=99, noise=0)
    return np.sqrt(np.mean((curve.travel_time(*path) - truth) ** 2))


@pytest.mark.parametrize("count", [2000, 45_000])
def test_it_follows_distance_depth_and_elevation(count):
    path, time = catalogue(count)
    assert rms_error(fit_curve(*path, time)) < 0.05


def test_gross_outliers_and_misplaced_stations_do_not_move_it():
    path, time = catalogue(2000)
    time[:300] += np.random.default_rng(1).uniform(1, 60, 300)
    path[0, 300:340] = 12_000
    assert rms_error(fit_curve(*path, time)) < 0.06


def test_uncertain_picks_count_for_less():
    path, time = catalogue(2000)
    poor = np.arange(2000) < 900
    time += 0.4 * poor
    weighted = fit_curve(*path, time, np.where(poor, 1, 0.05))
    assert rms_error(weighted) < 0.5 * rms_error(fit_curve(*path, time))


def test_row_order_and_units_do_not_matter():
    path, time = catalogue(500)
    uncertainty = np.linspace(0.02, 0.2, 500)
    expected = fit_curve(*path, time, uncertainty).travel_time(*path)
    backwards = fit_curve(*path[:, ::-1], time[::-1], uncertainty[::-1])
    assert_array_equal(backwards.travel_time(*path), expected)
    in_m_and_ms = fit_curve(*1000 * path, 1000 * time, 7 * uncertainty)
    assert_allclose(in_m_and_ms.travel_time(*1000 * path), 1000 * expected, rtol=1e-8)


def test_it_carries_on_at_the_speed_of_the_last_head_wave():
    distance = np.linspace(0, 200, 400)
    curve = fit_curve(distance, 0, 0, np.minimum(distance / 5, 3 + distance / 8))
    assert_allclose(curve.travel_time([250, 400], 0, 0), [3 + 250 / 8, 3 + 400 / 8], rtol=0.04)


def test_one_pick_gives_a_constant_speed():
    curve = fit_curve(4, 3, 0, 1.0)
    assert_allclose(curve.travel_time([4, 0, 50], [3, 10, 0], 0), [1, 2, 10])
    assert fit_curve(0, 0, 0, 0.0).travel_time(1, 0, 0) == 0


@pytest.mark.parametrize("count", [2, 3, 5, 20])
def test_a_few_noisy_picks_give_a_rising_curve(count):
    for seed in range(10):
        path, time = catalogue(count, seed, noise=0.2)
        times = fit_curve(*path, time).travel_time(np.arange(10, 300, 10), 8, 1)
        assert 3 < 10 / np.diff(times).max() <= 10 / np.diff(times).min() < 12


def test_unknown_depths_and_elevations_are_the_usual_ones():
    path, time = catalogue(500)
    curve = fit_curve(*path, time)
    assert curve.travel_time(30, np.nan, np.nan) == curve.travel_time(30, *np.median(path[1:], 1))

    distance = path[0]
    blind = fit_curve(distance, np.nan, np.nan, gradient_time(distance, 8, 0))
    misses = blind.travel_time(distance, np.nan, np.nan) - gradient_time(distance, 8, 0)
    assert np.median(np.abs(misses)) < 0.05


def test_a_curve_broadcasts_pickles_and_describes_itself():
    curve = pickle.loads(pickle.dumps(fit_curve(5, 0, 0, 1)))
    distance = np.linspace(1, 50, 15_000)
    assert_allclose(curve.travel_time(distance, [[0], [3]], 0), np.hypot(distance, [[0], [3]]) / 5)
    assert curve.travel_time([], 0, 0).shape == (0,)
    assert isinstance(curve, Reference)
    assert json.loads(json.dumps(curve.describe()))["length"] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], [], [], []), "at least one pick"),
        ((1, 0, 0, np.nan), "time must be finite"),
        ((np.nan, 0, 0, 1), "distance must be finite"),
        ((1, 0, 0, 1, 0), "uncertainty must be positive"),
        (([1, 2], 0, 0, [1, 2, 3]), "shapes do not match"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_curve(*arguments)


def test_the_splines_are_scipys():
    from scipy.interpolate import BSpline

    from ttfill.reference.curve import _splines

    position = np.append(np.linspace(-0.2, 1.2, 57), [0, 1])
    expected = BSpline.design_matrix(position.clip(0, 1), np.arange(-3, 15) / 11, 3).toarray()
    np.testing.assert_allclose(_splines(position, 14), expected, atol=1e-14)
