"""The law of the noise, against surveys whose noise was drawn from a known one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import rms, scattered_picks
from scipy import stats

import ttfill
from ttfill._methods.spread import Spread

TAILS = 3


@pytest.fixture(scope="module")
def drawn():
    """Picks with Student's noise, their scales, and the same pairs picked again."""
    survey, rng = ttfill.synthetic.survey(sources=120, stations=40), np.random.default_rng(0)
    picks = survey.picks.replace(uncertainty=None)
    of_station = np.exp(rng.normal(0, 0.4, len(picks.stations)))[picks.station_index]
    of_source = np.exp(rng.normal(0, 0.3, len(picks.sources)))[picks.source_index]
    scale = 0.06 * of_station * of_source
    first, again = survey.clean + scale * rng.standard_t(TAILS, (2, len(picks)))
    return ttfill.interpolate(picks.replace(residual=first)), scale, again


def test_each_picks_scale_is_learnt(drawn):
    result, scale, _ = drawn
    assert np.median(result.noise / scale) == pytest.approx(1, abs=0.15)
    assert np.std(np.log(result.noise / scale)) < 0.7 * np.std(np.log(scale))


@pytest.mark.parametrize(("level", "slack"), [(0.5, 0.06), (0.68, 0.06), (0.95, 0.03)])
def test_intervals_hold_for_quiet_and_for_noisy_picks(drawn, level, slack):
    result, _, again = drawn
    guess = result.predict(result.picks.source, station=result.picks.station, std=True)
    width = guess.pick_half_width(level)
    inside = np.abs(again - guess.residual) <= width
    for rows in np.array_split(np.argsort(width), 3):
        assert inside[rows].mean() == pytest.approx(level, abs=slack)


def test_scores_are_standard_deviations(drawn):
    assert np.mean(np.abs(drawn[0].scores) < 1) == pytest.approx(0.68, abs=0.04)


def test_pick_std_holds_95_per_cent(drawn):
    guess = drawn[0].predict("EV001", [30, 60], 50, std=True)
    assert_allclose(1.96 * guess.pick_std, guess.pick_half_width(0.95), rtol=1e-4)


@pytest.mark.parametrize("share", [0, 0.2, 0.5, 0.8, 1])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_sum_of_field_and_noise_against_simulation(share, level):
    rng = np.random.default_rng(0)
    misses = (1 - share) ** 0.5 * rng.normal(size=10**5) + share**0.5 * rng.standard_t(4, 10**5)
    (width,) = Spread(np.array([1.0 - share]), np.array([1.0 * share]), 4).half_width(level)
    assert np.mean(np.abs(misses) < width) == pytest.approx(level, abs=0.035)
    if share in (0, 1):
        assert width == pytest.approx((stats.t(4) if share else stats.norm).ppf((1 + level) / 2))


def test_half_widths_need_a_level_and_error_bars(drawn):
    with pytest.raises(ttfill.InputError, match="std=True"):
        drawn[0].predict("EV001", 30, 50).pick_half_width(0.5)
    for level in (0, 1, 68, np.nan):
        with pytest.raises(ttfill.InputError, match="level"):
            drawn[0].predict("EV001", 30, 50, std=True).pick_half_width(level)


def test_one_more_pick_makes_no_step_in_the_error_bars():
    """The estimates of the amplitudes scatter a little."""

    def ratio(survey):
        fewer, more = (ttfill.interpolate(survey.picks[:n]).block([3], True) for n in (1100, 1101))
        return np.median(more.std / fewer.std)

    surveys = [ttfill.synthetic.survey(sources=40, stations=60, seed=seed) for seed in range(3)]
    assert np.mean([*map(ratio, surveys)]) == pytest.approx(1, abs=0.05)


def test_error_bars_have_no_stripes_along_the_lattices():
    """Far from any station the error bar is the prior's, which is as smooth as the rays are."""
    result = ttfill.interpolate(ttfill.synthetic.survey(sources=40, stations=30).picks)
    y = np.linspace(-40, -10, 61)
    std = result.predict("EV01", 50, y, elevation=0, std=True).std
    assert rms(std - np.polyval(np.polyfit(y, std, 2), y)) < 0.015 * std.mean()


@pytest.mark.filterwarnings("ignore:too few picks")
def test_a_dozen_picks_get_no_wild_scales():
    result = ttfill.interpolate(scattered_picks(3, 4))
    assert 0 < result.noise.max() < 3 * result.noise.min()
    assert not result.outliers.any()


def test_a_station_that_is_bad_throughout_is_named():
    picks = ttfill.synthetic.survey(sources=80, stations=30).picks
    assert not ttfill.screen(picks).faults
    bad = picks.station == (name := picks.stations.name[np.bincount(picks.station_index).argmax()])
    scatter = np.random.default_rng(0).normal(0, 0.7, len(picks))
    screening = ttfill.screen(picks.replace(residual=picks.residual + bad * scatter))
    (fault,) = screening.faults
    assert (fault.kind, fault.stations) == ("noisy", (name,))
    assert np.median(screening.table.noise[bad]) == pytest.approx(0.7, rel=0.35)


def test_the_law_is_saved(drawn, tmp_path):
    result = drawn[0]
    ttfill.Results({None: result}, result.picks, None).save(tmp_path / "fit.nc")
    loaded = ttfill.load(tmp_path / "fit.nc")[None]
    assert_allclose(loaded.noise, result.noise)
    fresh, again = (r.predict("EV002", station="ST03", std=True) for r in (result, loaded))
    assert again.pick_half_width(0.5) == pytest.approx(fresh.pick_half_width(0.5))
