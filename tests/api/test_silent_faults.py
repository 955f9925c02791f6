"""Repeats, kin phases, mixed references and queries beyond the picks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms, scattered_picks

import ttfill
from ttfill import TtfillWarning

PICKS = scattered_picks(sources=12, stations=30)
RESULT = ttfill.interpolate(PICKS)
LENGTH = np.sqrt(
    (PICKS.x - PICKS.source_x) ** 2
    + (PICKS.y - PICKS.source_y) ** 2
    + (PICKS.elevation + PICKS.source_depth) ** 2
)
TIMED = PICKS.replace(residual=None, travel_time=LENGTH / 5 + PICKS.residual)
MODEL = ttfill.LayeredModel([0], [5])
TWICE = np.concatenate([np.arange(len(PICKS)), np.arange(0, len(PICKS), 3)])


def std_at_picks(result, picks=PICKS):
    return result.predict(picks.source, station=picks.station, std=True).std


@pytest.mark.parametrize("method", ["cokrige", "smooth"])
def test_copies_change_nothing(method):
    once, twice = (ttfill.interpolate(picks, method=method) for picks in (PICKS, PICKS[TWICE]))
    assert_array_equal(twice.values, once.values)
    assert_array_equal(twice.denoised, once.denoised[TWICE])


@pytest.mark.parametrize("options", [{}, {"method": "smooth", "bootstrap": 40}])
def test_repeats_that_differ_a_little_share_their_error(options):
    jitter = np.random.default_rng(0).normal(0, 0.002, len(TWICE))
    repeated = PICKS[TWICE].replace(residual=PICKS.residual[TWICE] + jitter)
    once, twice = (std_at_picks(ttfill.interpolate(p, **options)) for p in (PICKS, repeated))
    assert twice.mean() == pytest.approx(once.mean(), rel=0.05)


def test_a_wild_repeat_is_flagged_and_its_twin_is_not():
    rows = np.append(np.arange(len(PICKS)), 7)
    result = ttfill.interpolate(PICKS[rows].replace(residual=np.append(PICKS.residual, 3.0)))
    assert np.flatnonzero(result.outliers).tolist() == [len(PICKS)]
    assert result.denoised[7] == pytest.approx(RESULT.denoised[7], abs=0.01)


def test_a_prepared_solver_takes_a_value_for_every_row():
    picks = PICKS[TWICE].replace(
        residual=PICKS.residual[TWICE] + 0.01 * (np.arange(len(TWICE)) % 2)
    )
    solver = ttfill.prepare(picks, tolerance=1e-8)
    assert_allclose(solver.solve(picks.residual), solver.result.values, atol=1e-4)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_repeated_field_picks(data, share):
    frame = pd.read_csv(data / "imush/field_picks.csv").iloc[:4000]
    repeats = frame.sample(frac=share, random_state=0)
    repeats["residual"] += np.resize([0, 0.001, -0.003], len(repeats))
    clean, repeated = (
        std_at_picks(ttfill.interpolate(f), frame[::9])
        for f in (frame, pd.concat([frame, repeats]))
    )
    # With other rows, the twins get other draws.
    assert np.mean(np.abs(repeated / clean - 1) < 0.3) > 0.95
    assert np.median(repeated / clean) == pytest.approx(1, abs=0.07)


def test_the_earliest_of_its_kin_is_the_first_arrival():
    later = np.arange(len(TWICE)) >= len(PICKS)
    labels = np.where(later, "Pg", np.resize(["P", "Pn", "p"], len(TWICE)))
    picks = TIMED[TWICE].replace(phase=labels, travel_time=TIMED.travel_time[TWICE] + 0.7 * later)
    first, named = ttfill.interpolate(picks), ttfill.interpolate(picks, phase="Pg")
    assert (picks.phases, first.phase, named.phase, len(named.picks)) == (
        ("P",),
        "P",
        "Pg",
        later.sum(),
    )
    assert_allclose(first.values, ttfill.interpolate(TIMED).values, atol=1e-9)
    assert_array_equal(np.isnan(first.denoised), later)


def test_residuals_of_another_model_are_computed_anew():
    both = TIMED.replace(residual=PICKS.residual - 0.62)
    with pytest.warns(TtfillWarning, match=r"differ by up to 0\.62 s"):
        result = ttfill.interpolate(both, reference=MODEL)
    assert (
        rms(result.predict(PICKS.source, station=PICKS.station).travel_time - TIMED.travel_time)
        < 0.05
    )
    assert ttfill.cross_validate(both, reference=MODEL, folds=3)["cokrige"].rms < 0.1


def test_a_frame_goes_in_one_way():
    frame = TIMED.to_frame().rename(columns={"source_depth": "depth", "uncertainty": "sigma"})
    frame["travel_time"] = pd.to_timedelta(frame.travel_time, "s")
    for picks in (ttfill.Picks(frame), ttfill.read_picks(frame), ttfill.interpolate(frame).picks):
        pd.testing.assert_frame_equal(
            picks.replace(residual=None).to_frame(), TIMED.to_frame(), atol=1e-9
        )
    assert ttfill.Picks(frame, uncertainty=None).uncertainty is None
    assert_allclose(
        TIMED.replace(travel_time=frame.travel_time).travel_time, TIMED.travel_time, atol=1e-9
    )


def test_one_tiny_uncertainty_does_not_take_over():
    tiny = PICKS.replace(uncertainty=np.append(1e-9, PICKS.uncertainty[1:]))
    for options in ({}, {"sigma": 10}):
        clean = ttfill.interpolate(PICKS, method="relax", **options)
        with pytest.warns(TtfillWarning, match="far below the others"):
            result = ttfill.interpolate(tiny, method="relax", **options)
        assert rms(result.denoised - clean.denoised) < 0.01


def test_a_known_name_at_another_place_is_new():
    place = {"source_x": 3, "source_y": 4, "source_depth": 5, "station": "s1", "std": True}
    with pytest.warns(TtfillWarning, match="sources at another position.*e1"):
        assert RESULT.predict("e1", **place) == RESULT.predict("new", **place)
    with pytest.warns(TtfillWarning, match="stations at another position.*s1"):
        assert RESULT.predict("e1", 9, 9, station="s1", elevation=1) == RESULT.predict(
            "e1", 9, 9, elevation=1
        )
    rounded = {"source_x": PICKS.source_x.round(2), "source_y": PICKS.source_y.round(2)}
    assert_allclose(
        RESULT.predict(PICKS.source, station=PICKS.station, **rounded).residual,
        RESULT.denoised,
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: RESULT.predict("new", 9, 9, source_x=9, source_y=9, source_depth=60),
            "source_depth of 60",
        ),
        (lambda: RESULT.predict("new", 9, 9, source_x=9, source_y=9), "without a source_depth"),
        (lambda: RESULT.predict("e1", 9, 9, elevation=961), "is it in km"),
        (lambda: RESULT.predict("e1", 900, 9), "twice as far"),
        (
            lambda: ttfill.interpolate(PICKS, ttfill.Grid((500, 550, 0, 40), 10)),
            "from the nearest station",
        ),
        (
            lambda: ttfill.interpolate(PICKS, method="smooth").predict("e1", 9, 9, std=True),
            "no error bars",
        ),
    ],
)
def test_what_the_picks_cannot_tell_draws_a_warning(call, message):
    with pytest.raises(TtfillWarning, match=message):
        call()


def test_one_name_at_two_elevations():
    buried = (PICKS.station == "s0") & (PICKS.source_index > 4)
    with pytest.warns(TtfillWarning, match="more than one place.*s0"):
        picks = PICKS.replace(elevation=PICKS.elevation - 2 * buried)
    result = ttfill.interpolate(picks)
    guess = result.predict(picks.source, station=picks.station, elevation=picks.elevation)
    assert_allclose(guess.residual, result.denoised, atol=1e-12)
    row = np.argmax(buried)
    assert result.predict("e1", picks.x[row], picks.y[row]).elevation == pytest.approx(
        PICKS.elevation[row]
    )


def test_every_task_reports_its_end_and_never_goes_back():
    reports = {}
    with ttfill.on_progress(lambda task, *counts: reports.setdefault(task, []).append(counts)):
        ttfill.interpolate(scattered_picks(sources=30, stations=40))
    for counts in reports.values():
        assert counts == sorted(counts)
        assert counts[-1][0] == counts[-1][1]
    done, total = reports["conjugate gradients"][-2]
    assert done > 0.7 * total
