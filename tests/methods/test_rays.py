"""Cokriging's ray term."""

import numpy as np
import pytest
from dense_model import on_circle
from numpy.testing import assert_allclose
from problems import rms

import ttfill
from ttfill._data.background import fit_background
from ttfill._data.canonical_order import CanonicalOrder
from ttfill._methods.cokrige.terms import TERMS

CEILING, SPEED = 60.0, 5.0


def survey(sources=30, stations=40, anomaly=0.15, seed=0):
    """Picks through a speed gradient with random bodies in it, and their delays without noise."""
    rng = np.random.default_rng(seed)
    source, station = np.divmod(np.arange(sources * stations), stations)
    start = (rng.random((sources, 3)) * [50, 50, 16] + [0, 0, 2])[source]
    end = (rng.random((stations, 3)) * [50, 50, 0])[station]
    path = on_circle(CEILING, start, end, np.linspace(0, 1, 41))[0]
    lengths = np.linalg.norm(np.diff(path, axis=1), axis=2)
    middles = (path[:, 1:] + path[:, :-1]) / 2
    times = np.sum(lengths / (SPEED * (1 + middles[..., 2] / CEILING)), axis=1)
    centres = rng.random((80, 1, 1, 3)) * [50, 50, 12]
    bodies = np.exp(-np.sum(((middles - centres) / [4, 4, 2.5]) ** 2, axis=3))
    delays = anomaly / SPEED * rng.normal(size=80) @ np.sum(bodies * lengths, axis=2)
    picks = ttfill.Picks(
        source=source, station=station, x=end[:, 0], y=end[:, 1],
        elevation=rng.random(stations)[station] / 100,
        source_x=start[:, 0], source_y=start[:, 1], source_depth=start[:, 2], uncertainty=0.02,
        residual=delays + 0.02 * rng.normal(size=len(source)),
    )  # fmt: skip
    return picks, times, delays


PICKS, TIMES, DELAYS = survey()
UNSEEN = PICKS.station_index % 5 == 0


def error_at_unseen_stations(picks, **options):
    test = picks[UNSEEN]
    result = ttfill.interpolate(picks[~UNSEEN], **options)
    return rms(result.predict(test.source, test.x, test.y).residual - DELAYS[UNSEEN]), result


def ray_share(result):
    p = result.parameters["covariance"]
    return np.linalg.norm([value for name, value in p.items() if name.startswith("slowness")])


def test_rays_lower_the_error_between_stations(monkeypatch):
    error = error_at_unseen_stations(PICKS)[0]
    monkeypatch.setattr("ttfill._methods.cokrige.rays.TERMS", [t for t in TERMS if not t.ray])
    assert error < 0.9 * error_at_unseen_stations(PICKS)[0]


def test_rays_fade_where_they_do_not_help():
    rng = np.random.default_rng(1)
    terms = rng.normal(size=30)[PICKS.source_index] + rng.normal(size=40)[PICKS.station_index]
    noise = PICKS.residual - DELAYS
    unhelped = ttfill.interpolate(PICKS.replace(residual=DELAYS.std() * terms + noise))
    assert ray_share(unhelped) < 0.2 * ray_share(ttfill.interpolate(PICKS))


@pytest.mark.parametrize("factor", [0.06 / 50, 10.0], ids=["60 m", "500 km"])
def test_the_scales_come_from_the_survey(factor):
    lengths = ("x", "y", "elevation", "source_x", "source_y", "source_depth")
    picks = PICKS[:400].replace(travel_time=(TIMES + PICKS.residual)[:400], residual=None)
    scaled = picks.replace(
        **{name: getattr(picks, name) * factor for name in (*lengths, "travel_time", "uncertainty")}
    )
    ours, theirs = (
        ttfill.interpolate(own).predict(picks.source, station=picks.station)
        for own in (scaled, picks)
    )
    assert rms(ours.travel_time / factor - theirs.travel_time) < 1e-3  # the noise is 0.02


def test_a_line_of_geophones():
    """Surveyed shots and geophones on one line of 60 m, over a slow pocket."""
    shot, geophone = (axis.ravel() for axis in np.meshgrid(np.arange(13), np.arange(24)))
    start, end = shot * 0.005, 0.001 + geophone * 0.0025
    pocket = np.abs(np.clip(end, 0.02, 0.03) - np.clip(start, 0.02, 0.03))
    clean = np.abs(end - start) / 0.8 + 0.3 * pocket
    rng = np.random.default_rng(0)
    picks = ttfill.Picks(
        source=shot, x=end, y=0.0, source_x=start, source_y=0.0, source_depth=0.0, fixed=True,
        travel_time=clean + 1e-4 * rng.normal(size=len(shot)),
    )  # fmt: skip
    held = rng.random(len(picks)) < 0.3
    guess = ttfill.interpolate(picks[~held]).predict(shot[held], end[held], 0.0, std=True)
    assert rms(guess.travel_time - clean[held]) < 0.2 * np.std(0.3 * pocket)
    assert np.mean(np.abs(guess.travel_time - clean[held]) < 1.96 * guess.std) > 0.85


@pytest.mark.parametrize("with_depths", [True, False])
def test_the_bending_and_the_depths_come_from_the_times(with_depths):
    picks = PICKS if with_depths else PICKS.replace(source_depth=None)
    observations = CanonicalOrder(picks).observations
    sources, stations = CanonicalOrder(PICKS).observations.pairs.ends()
    upper, lower = CEILING, CEILING + sources[:, 2]
    square = np.sum((sources - stations * [1, 1, 0]) ** 2, axis=1)
    times = CEILING / SPEED * np.arccosh(1 + square / (2 * upper * lower))
    background = fit_background(observations, times, None)
    assert background.ceiling == pytest.approx(CEILING, rel=0.25)
    assert rms(background.depths[observations.source] - sources[:, 2]) < 0.8


def test_a_prepared_solver_has_the_rays():
    solver = ttfill.prepare(PICKS, robust=False, tolerance=1e-9)
    result = ttfill.interpolate(PICKS, robust=False, tolerance=1e-9)
    assert ray_share(result) > 0.5 * DELAYS.std()
    assert_allclose(solver.solve(PICKS.residual), result.values, atol=1e-6)


@pytest.mark.filterwarnings("ignore:some predictions are over twice")
def test_error_bars_grow_where_the_reference_is_extrapolated():
    picks = PICKS.replace(travel_time=TIMES + PICKS.residual, residual=None)
    guess = ttfill.interpolate(picks).predict(0, [25, 400], 25, std=True)
    assert guess.std[1] > 0.05 * 300 / SPEED > 20 * guess.std[0]


def test_error_bars_hold_on_small_catalogues():
    covered = []
    for seed in range(12):
        picks, times, _ = survey(sources=8, stations=12, seed=seed)
        picks = picks.replace(travel_time=times + picks.residual, residual=None)
        held = np.random.default_rng(seed).random(len(picks)) < 0.4
        test = picks[held]
        guess = ttfill.interpolate(picks[~held]).predict(
            test.source, station=test.station, std=True
        )
        covered += list(np.abs(guess.travel_time - test.travel_time) < 1.96 * guess.pick_std)
    assert 0.87 < np.mean(covered) < 0.995
