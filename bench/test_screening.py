"""How many planted bad picks each score finds, where it flags 5% of the others."""

import numpy as np
import pytest

import ttfill
from ttfill._api.baselines import source_specific_terms

pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


def found(scores, bad):
    return 100 * np.mean(np.abs(scores[bad]) > np.quantile(np.abs(scores[~bad]), 0.95))


def shares(picks, seed):
    rng = np.random.default_rng(seed)
    bad = (rng.random(len(picks)) < 0.05) & (picks.phase == "P")
    shift = bad * rng.uniform(0.2, 0.6, len(picks)) * rng.choice([-1, 1], len(picks))
    result = ttfill.interpolate(picks.replace(travel_time=picks.travel_time + shift), phase="P")
    own, bad = result.picks, bad[picks.phase == "P"]
    # SSST predicts each tenth from the rest, so that no pick vouches for itself.
    tenth, by_size = rng.integers(10, size=len(own)), np.empty((6, len(own)))
    for rows in (tenth == number for number in range(10)):
        pairs = own.source_index[rows], own.station_index[rows]
        by_size[:, rows] = source_specific_terms(own[~rows], *pairs)
    ssst = max(found(own.residual - predicted, bad) for predicted in by_size)
    return found(own.residual, bad), ssst, found(result.scores, bad)


@pytest.mark.parametrize("name", ["Amatrice", "Puna"])
def test_planted_picks(catalogue, tables, name):
    means = np.mean([shares(catalogue(name), seed) for seed in range(3)], axis=0)
    columns = "A cut on the residual", "SSST, at its best k", "`scores`"
    for column, share in zip(columns, means, strict=True):
        tables["screening"].put(name, column, share, "%")
