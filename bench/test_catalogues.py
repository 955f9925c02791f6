"""Median errors on real catalogues, beside the corrections that seismologists use."""

import numpy as np
import pytest

import ttfill

CATALOGUES = {
    "Amatrice": ("amatrice/italy.pha", "amatrice/station.dat"),
    "Puna": ("puna/phase.pha", "puna/station.dat"),
}
pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


@pytest.fixture(scope="module", params=list(CATALOGUES))
def catalogue(request, data):
    picks, stations = (data / name for name in CATALOGUES[request.param])
    if not picks.exists():
        pytest.skip(f"{picks} is missing: see docs/benchmarks.md")
    return request.param, ttfill.read_picks(picks, stations=stations).projected()


@pytest.mark.parametrize("hold_out", ["picks", "stations"])
@pytest.mark.parametrize("phase", ["P", "S"])
def test_held_out(catalogue, figure, phase, hold_out):
    name, picks = catalogue
    case = f"{name} {phase}, held-out {hold_out}"
    scores = ttfill.cross_validate(picks, phase=phase, hold_out=hold_out, folds=3)
    for method in ("cokrige", "ssst", "terms"):
        figure(f"{case}: {method}", scores[method].median, " s")
    figure(f"{case}: cokrige's 95% coverage", 100 * scores["cokrige"].coverage, "%")


@pytest.mark.parametrize("joint", [True, False])
def test_a_twentieth_of_the_s_picks(catalogue, figure, joint):
    name, picks = catalogue
    held = (np.random.default_rng(0).random(len(picks)) < 0.95) & (picks.phase == "S")
    test, result = picks[held], ttfill.interpolate(picks[~held], phase="S", joint=joint)
    errors = result.predict(test.source, station=test.station).travel_time - test.travel_time
    figure(f"{name}, a twentieth of S, joint={joint}", np.median(np.abs(errors)), " s")
