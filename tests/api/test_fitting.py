"""P and S together."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import rms

import ttfill

RATIO = 1.75


def both_phases(share_of_s):
    """Returns the picks, and the noiseless S picks that were left out."""
    survey, rng = ttfill.synthetic.survey(sources=20, stations=30), np.random.default_rng(0)
    p = survey.picks.to_frame().drop(columns="residual")
    distance = np.hypot(np.hypot(p.x - p.source_x, p.y - p.source_y), p.source_depth)
    clean, origin = distance / 6 + survey.clean, rng.normal(0, 0.2, 20)[survey.picks.source_index]
    s = p.assign(phase="S", travel_time=RATIO * clean + origin)
    p = p.assign(phase="P", travel_time=clean + origin + rng.normal(0, 0.02, len(p)))
    seen = rng.random(len(s)) < share_of_s
    noisy = s[seen].assign(travel_time=s.travel_time[seen] + rng.normal(0, 0.04, seen.sum()))
    return ttfill.Picks(pd.concat([p, noisy]).assign(uncertainty=0.03)), s[~seen]


PICKS, UNSEEN = both_phases(0.15)


@pytest.fixture(scope="module")
def results():
    return ttfill.fit(PICKS)


def guess_unseen(result):
    return result.predict(UNSEEN.source, station=UNSEEN.station, std=True)


def test_each_result_is_that_of_interpolate(results):
    assert list(results) == ["P", "S"]
    assert repr(results) == "<Results: cokrige for P, S, 20 sources>"
    for phase, result in results.items():
        assert_array_equal(result.values, ttfill.interpolate(PICKS, phase=phase).values)


def test_a_scarce_phase_borrows(results):
    joint, alone = map(guess_unseen, (results["S"], ttfill.fit(PICKS, joint=False)["S"]))
    errors = joint.travel_time - UNSEEN.travel_time
    assert rms(errors) < 0.5 * rms(alone.travel_time - UNSEEN.travel_time)
    assert np.mean(np.abs(errors) < 1.96 * joint.pick_std) > 0.9
    assert np.median(joint.std) < np.median(alone.std)


def test_a_delay_of_p_reaches_s_only_in_a_joint_fit():
    """At a station that has no S picks."""
    name = UNSEEN.station.iloc[0]
    picks = PICKS[(PICKS.phase == "P") | (PICKS.station != name)]
    late = picks.replace(travel_time=picks.travel_time + 0.3 * (picks.station == name))

    def change(joint):
        fits = (ttfill.interpolate(own, phase="S", joint=joint) for own in (late, picks))
        after, before = (r.predict(r.sources, station=name).travel_time for r in fits)
        return np.mean(after - before)

    assert change(True) == pytest.approx(RATIO * 0.3, abs=0.15)
    assert abs(change(False)) < 0.1


def test_swapped_labels_are_noticed():
    swapped = PICKS.replace(phase=np.where(PICKS.phase == "P", "S", "P"))
    with pytest.warns(ttfill.TtfillWarning, match="labels swapped"):
        ttfill.fit(swapped)


def test_the_curve_of_a_few_near_picks_holds_far_away():
    near = np.hypot(PICKS.x - PICKS.source_x, PICKS.y - PICKS.source_y) < 25
    results = ttfill.fit(PICKS[(PICKS.phase == "P") | near])
    p, s = (results[phase].block([0, 7]).travel_time for phase in "PS")
    assert_allclose(s, RATIO * p, rtol=0.04, atol=0.4)


def test_joint_parameters_can_be_passed_back_and_results_pickled(results):
    parameters = json.loads(json.dumps(results["S"].parameters))
    again = ttfill.interpolate(PICKS, phase="S", **parameters)
    ours, theirs = guess_unseen(again), guess_unseen(results["S"])
    assert rms((ours.travel_time - theirs.travel_time) / theirs.std) < 0.3
    assert_array_equal(pickle.loads(pickle.dumps(results))["S"].std, results["S"].std)
    assert ttfill.interpolate(PICKS[PICKS.phase == "S"], **parameters).converged


def test_row_order_does_not_matter(results):
    shuffled = ttfill.fit(PICKS[np.random.default_rng(0).permutation(len(PICKS))])
    assert_allclose(
        guess_unseen(shuffled["S"]).travel_time, guess_unseen(results["S"]).travel_time, atol=1e-9
    )


@pytest.mark.parametrize("hold_out", ["picks", "stations"])
def test_validation_borrows_nothing_that_is_held_out(hold_out):
    """A wrong clock at a station shows in P. Only held-out picks may learn of it from there."""
    picks = both_phases(0.5)[0]
    late = picks.station == picks.station[0]
    picks = picks.replace(travel_time=picks.travel_time + 3 * late)
    scores = ttfill.cross_validate(picks, phase="S", hold_out=hold_out, folds=2)
    errors = np.abs(scores["cokrige"].errors[late[picks.phase == "S"]])
    assert errors.max() < 0.5 if hold_out == "picks" else errors.min() > 2


def test_the_choice_of_phases():
    stray = PICKS.replace(phase=np.where(np.arange(len(PICKS)) < 3, "PmP", PICKS.phase))
    with pytest.warns(ttfill.TtfillWarning, match="skipped the phases PmP"):
        assert list(ttfill.fit(stray, method="smooth")) == ["P", "S"]
    assert list(ttfill.fit(PICKS, phase="S")) == ["S"]
    assert list(ttfill.fit(PICKS[PICKS.phase == "P"].replace(phase=None))) == [None]
    with pytest.raises(ttfill.InputError, match="phase is empty"):
        ttfill.fit(PICKS, phase=[])
    with pytest.raises(ttfill.InputError, match="joint"):
        ttfill.fit(PICKS, joint="no")


def test_one_covariance_is_not_spread_over_two_phases(results):
    with pytest.raises(ttfill.InputError, match="belongs to one phase"):
        ttfill.fit(PICKS, **results["P"].parameters)


def test_a_phase_that_is_not_there(results):
    assert "PmP" not in results
    with pytest.raises(KeyError, match=r"only for \['P', 'S'\]"):
        results["PmP"]


@pytest.mark.filterwarnings("ignore:too few picks", "ignore:a source_depth", "ignore:an elevation")
@pytest.mark.parametrize("count", [1, 2, 3, 4, 10, 12])
def test_a_handful_of_s_picks_is_enough(count):
    frame = PICKS.to_frame()
    few = frame[frame.phase == "S"].sample(count, random_state=0)
    result = ttfill.interpolate(pd.concat([frame[frame.phase == "P"], few]), phase="S")
    assert rms(guess_unseen(result).travel_time / UNSEEN.travel_time - 1) < 0.05
