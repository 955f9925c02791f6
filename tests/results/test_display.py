"""What results, sites and references look like, and how they compare."""

import copy

import pytest
from problems import scattered_picks

import ttfill

PICKS = scattered_picks()
RESULT = ttfill.interpolate(PICKS)
THINGS = {
    "<Result: cokrige, 6 sources on": RESULT,
    "<Prediction: residual, std, pick_std, elevation, of shape (3,)>": RESULT.predict(
        "e0", [1, 2, 3], 4, std=True
    ),
    "<Prediction: residual ": RESULT.predict("e0", 1, 4),
    "<Completion: 2 × 2": ttfill.low_rank([[1, 2], [3, 6]], rank=1),
    "Score(method='zero', rms=": ttfill.cross_validate(PICKS, methods=[])["zero"],
    "<Sites: 6 (e0, e1, e2 and 3 more), with x, y, z>": PICKS.sources,
    "<Curve: fitted, with a time of 5 at a distance of 30>": ttfill.reference.fit_curve(
        [6, 30, 60], 0, 0, [1, 5, 10]
    ),
    "<FirstArrival: P in 2 layers, 5 to 8 km/s>": ttfill.LayeredModel([0, 9], [5, 8]).for_phase(
        "P"
    ),
}


@pytest.mark.parametrize("start", THINGS)
def test_a_short_repr_and_an_equality_that_does_not_raise(start):
    thing = THINGS[start]
    assert repr(thing).startswith(start)
    assert len(repr(thing)) < 100
    assert (thing == copy.deepcopy(thing)) is isinstance(thing, ttfill.Prediction | ttfill.Score)


def test_predictions_compare_by_value():
    assert RESULT.predict("e0", [1, 2], 4) != RESULT.predict("e0", [1, 3], 4)
    assert RESULT.predict("e0", [1, 2], 4) != RESULT.predict("e0", [1, 2], 4, std=True)
