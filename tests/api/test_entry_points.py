"""Each option of cokriging gives S the same answer, whichever way it comes in."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import quakes
from numpy.testing import assert_allclose

import ttfill
from ttfill._api.validation import _assign
from ttfill._methods.registry import METHODS
from ttfill.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::ttfill.ConvergenceWarning")
# With the flags that say the same. Each but the last few must change the answer.
OPTIONS = {
    "robust": (False, "--no-robust"),
    "joint": (False, "--no-joint"),
    "tolerance": (0.1, "--tolerance 0.1"),
    "max_iterations": (2, "--max-iterations 2"),
    "form": ("grouped", "--form grouped"),
    "threads": (1, "--threads 1"),
    "executor": (ThreadPoolExecutor(2), None),
    "callback": (lambda figures: None, None),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    catalogue = quakes.quakes(events=60)
    catalogue.times["P"][::9, 3] += 1
    return quakes.write_files(tmp_path_factory.mktemp("quakes"), catalogue)


@pytest.fixture(scope="module")
def picks(files):
    return ttfill.read_picks(files[0], stations=files[1])


@pytest.fixture(scope="module")
def usual(picks):
    return ttfill.fit(picks)["S"].denoised


def test_no_option_is_forgotten():
    assert {*OPTIONS, "covariance", "clocks"} == set(METHODS["cokrige"].options)


@pytest.mark.parametrize("name", OPTIONS)
def test_s_is_the_same_by_every_way_in(files, picks, usual, tmp_path, name):
    (value, flags), path = OPTIONS[name], tmp_path / "fit.nc"
    first = ttfill.fit(picks, **{name: value})["S"]
    assert (np.abs(first.denoised - usual).max() > 1e-5) == (name in list(OPTIONS)[:4])
    others = [ttfill.interpolate(picks, phase="S", **{name: value})]
    if flags:
        assert main(f"fit {files[0]} --stations {files[1]} {flags} -o {path}".split()) == 0
        others.append(ttfill.load(path)["S"])
    assert_allclose([other.denoised for other in others], [first.denoised] * len(others), atol=1e-9)


def test_validation_fits_as_interpolate_does(picks):
    options, of_s = {"robust": False}, picks.phase == "S"
    score = ttfill.cross_validate(picks, methods={"cokrige": options}, phase="S", folds=2)
    held = _assign(picks.projected()[of_s], "picks", 2, 0) == 0
    rows = np.isin(np.arange(len(picks)), np.flatnonzero(of_s)[held])
    result = ttfill.interpolate(picks.projected()[~rows], phase="S", **options)
    expected = result.predict(picks.source[rows], station=picks.station[rows]).travel_time
    assert_allclose(score["cokrige"].predicted[held], expected, atol=1e-9)


@pytest.mark.parametrize("joint", [True, False])
def test_the_parameters_of_s_can_be_passed_back(picks, joint):
    """Those of P's noise, and each pick's weight, are learnt again."""
    first = ttfill.fit(picks, joint=joint)["S"]
    again = ttfill.interpolate(picks, phase="S", **json.loads(json.dumps(first.parameters)))
    held = first.parameters["covariance"] | {"mean": again.parameters["covariance"]["mean"]}
    assert again.parameters["covariance"] == pytest.approx(held)
    assert again.parameters.get("joint", True) == joint
    ours, theirs = (r.predict(r.picks.source, station=r.picks.station) for r in (again, first))
    assert np.median(np.abs(ours.travel_time - theirs.travel_time) / first.noise) < 0.1
