import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from ttfill.errors import InputError
from ttfill.reference.curved_rays import GRADIENT, SEA_LEVEL_SPEED, delays
from ttfill.synthetic import survey


@pytest.fixture(scope="module")
def volcano():
    return survey()


def speed(depth):
    return SEA_LEVEL_SPEED + GRADIENT * depth


def test_a_uniform_anomaly_integrates_to_the_closed_form_travel_time():
    starts, ends = np.random.default_rng(0).uniform([0, 0, -2], [95, 95, 20], (2, 50, 3))
    ends[0], ends[1, :2] = starts[0], starts[1, :2]
    squared = ((starts - ends) ** 2).sum(axis=1)
    cosh = 1 + GRADIENT**2 * squared / (2 * speed(starts[:, 2]) * speed(ends[:, 2]))
    times = delays(np.ones((2, 2, 2)), np.zeros(3), starts, ends)
    assert_allclose(times, np.arccosh(cosh) / GRADIENT, atol=1e-4)


def test_delays_match_a_ray_shot_through_the_ray_equations():
    def anomaly(x, y, depth):
        return 1e-3 * (x - 2 * y + 5 * depth) + 1e-5 * x * y

    def ray(_, state):
        place, slowness, v = state[:3], state[3:6], speed(state[2])
        return [*v**2 * slowness, 0, 0, -GRADIENT / v, anomaly(*place)]

    start, direction = np.array([10.0, 20, 8]), np.array([6, 3, 2]) / 7
    shot = solve_ivp(ray, (0, 12), [*start, *direction / speed(8), 0], rtol=1e-9).y[:, -1]
    corner = np.array([-5.0, 0, -3])
    values = anomaly(*(np.indices((100, 70, 30)) + corner[:, None, None, None]))
    assert_allclose(delays(values, corner, start[None], shot[None, :3]), shot[6], rtol=1e-3)


def test_the_default_survey_resembles_a_real_one(volcano):
    picks = volcano.picks
    assert (len(picks.sources), len(picks.stations), len(picks)) == (64, 90, 3456)
    assert volcano.grid.shape == (20, 20)
    assert volcano.grid.contains(picks.x, picks.y).all()
    assert 0.2 < np.sqrt(np.mean(volcano.truth**2)) < 0.3
    assert 0.03 <= picks.uncertainty.min() < picks.uncertainty.max() <= 0.15
    assert np.std((picks.residual - volcano.clean) / picks.uncertainty) == pytest.approx(1, 0.05)


def test_truth_picks_and_points_tell_one_story(volcano):
    picks, grid = volcano.picks, volcano.grid
    assert_allclose(volcano.residual_at(picks.source, picks.x, picks.y), volcano.clean)
    at_node = volcano.residual_at(picks.sources.name[7], grid.x[3], grid.y[12])
    assert volcano.truth[7, 12, 3] == at_node


def test_the_seed_decides_everything(volcano):
    assert_array_equal(survey().picks.residual, volcano.picks.residual)
    assert not np.allclose(survey(seed=1).truth, volcano.truth, atol=0.1)


@pytest.mark.parametrize(("sources", "stations", "picks"), [(1, 1, 1), (40, 9, 40), (5, 7, 35)])
def test_the_counts_are_exact(sources, stations, picks):
    table = survey(sources=sources, stations=stations, picks=picks).picks
    assert len(set(zip(table.source, table.station, strict=True))) == len(table) == picks
    assert len(table.sources) == sources


@pytest.mark.parametrize(
    "arguments", [{"sources": 0}, {"picks": 63}, {"picks": 5761}, {"seed": -1}]
)
def test_bad_sizes_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        survey(**arguments)


def test_bad_queries_are_named(volcano):
    with pytest.raises(InputError, match="nobody"):
        volcano.residual_at("nobody", 0, 0)
    with pytest.raises(InputError, match="y must be finite"):
        volcano.residual_at("EV01", 0, np.nan)
