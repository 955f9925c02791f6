"""What each part of cokriging earns: the errors of a fit that lacks it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from measure import unobserved_error

import ttfill
from ttfill._methods.cokrige import rays
from ttfill._results.result import clocks_of

pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")
LACKING = {
    "The whole fit": {},
    "Without rays": {},
    "Without P for S": {"joint": False},
    "With normal noise of one scale": {"robust": False, "clocks": True},
    "With the listed hypocentres": {"relocate": False},
    "With the clocks as they are": {"clocks": False},
}


@pytest.fixture(params=LACKING)
def part(request, monkeypatch, tables):
    """The options of a fit, and a function that fills a column of its row."""
    if request.param == "Without rays":  # no option does that
        monkeypatch.setattr(rays, "TERMS", [term for term in rays.TERMS if not term.ray])
    return LACKING[request.param], partial(tables["parts"].put, request.param)


def misses(result, test):
    times = result.predict(test.source, station=test.station).travel_time
    if clocks := clocks_of(result):  # a held-out pick was timed by the same clock
        times = times + clocks.at(test.source_index, test.station_index)
    return np.abs(times - test.travel_time)


def test_maps(paper, with_depths, part):
    (picks, grid, _), (options, put) = paper, part
    maps = ttfill.interpolate(with_depths(picks), grid, **options).values
    put("Paper's case", unobserved_error(maps, *paper))


@pytest.mark.parametrize("name", ["Amatrice", "Puna"])
def test_held_out_picks(catalogue, part, name):
    picks, (options, put) = catalogue(name), part
    held = np.random.default_rng(0).random(len(picks)) < 0.2
    for phase, result in ttfill.fit(picks[~held], **options).items():
        errors = misses(result, picks[held & (picks.phase == phase)])
        put(f"{name} {phase}", f"{np.median(errors):.4f}; {np.quantile(errors, 0.9):.3f}")


def test_hypocentres(derived, part):
    (options, put), picks = part, ttfill.read_picks(derived / "mislocated_picks.csv")
    model = ttfill.read_model(derived / "mislocated_model.txt")
    found = ttfill.fit(picks, reference=model, **options).hypocentres.set_index("source")
    truth = pd.read_csv(derived / "mislocated_truth.csv", index_col=0).loc[found.index]
    errors = found[["x", "y", "depth"]].to_numpy() - truth.to_numpy()
    put("Hypocentres", np.median(np.linalg.norm(errors, axis=1)))
