"""Errors on the paper's data, and cokriging's time against scikit-learn's. The draws are seeded."""

import kriging_peers
import measure
import numpy as np
import pytest
from measure import rms, timed_peer, unobserved_error

import ttfill
from ttfill._api.baselines import source_specific_terms

SCIKIT = "scikit-learn Gaussian process"
PEERS = {
    SCIKIT: kriging_peers.scikit_learn,
    "PyKrige": kriging_peers.pykrige,
    "Verde `SplineCV`": kriging_peers.verde,
    "Source + station terms": kriging_peers.terms,
}
# With their errors in the paper.
FORMULATIONS = {"relax": 0.100, "fista": 0.119, "lbfgs": 0.128, "smooth": 0.125, "low-rank": 0.216}
pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


def at_nodes(picks, grid):
    source = np.repeat(np.arange(len(picks.sources)), grid.size)
    x, y = (np.tile(axis, len(picks.sources)) for axis in grid.nodes())
    stations = {
        place: i for i, place in enumerate(zip(picks.stations.x, picks.stations.y, strict=True))
    }
    return source, x, y, np.array([stations.get(place, -1) for place in zip(x, y, strict=True)])


@pytest.fixture(scope="module", params=["picks", "stations"])
def split(request, field, paper):
    """A fifth of the picks, or of the stations, held out inside the paper's box."""
    rng = np.random.default_rng(0)
    by_station = (rng.random(len(field.stations)) < 0.2)[field.station_index]
    held = by_station if request.param == "stations" else rng.random(len(field)) < 0.2
    held &= paper[1].contains(field.x, field.y)
    return f"Field, {request.param}", field[~held], field[held]


def predict(result, test, std=False):
    return result.predict(test.source, station=test.station, uncertainty=test.uncertainty, std=std)


def coverage(errors, std):
    return 100 * np.mean(np.abs(errors) < 1.96 * std)


def test_paper_case(paper, with_depths, tables):
    (picks, grid, truth), case, put = paper, "Paper's case", tables["accuracy"].put
    result = ttfill.interpolate(with_depths(picks), grid)
    put("`cokrige`, with source depths", case, unobserved_error(result.values, *paper))
    put("Its coverage", case, coverage(result.values - truth, result.std), "%")
    time, values = measure.timed(lambda: ttfill.interpolate(picks, grid).values, 3)
    put("`cokrige`, without them", case, unobserved_error(values, *paper))
    with_std, _ = measure.timed(lambda: ttfill.interpolate(picks, grid).std)
    for name, peer in PEERS.items():
        peer_time, guess = timed(name, lambda peer=peer: peer(picks, *at_nodes(picks, grid)))
        put(name, case, unobserved_error(guess.reshape(truth.shape), *paper))
        if name == SCIKIT:
            compare_times(case, time, with_std, peer_time, tables)


def test_field(split, with_depths, tables):
    (case, train, test), put = split, tables["accuracy"].put

    def error(picks, **options):
        return rms(predict(ttfill.interpolate(picks, **options), test).residual - test.residual)

    deep = with_depths(train)
    guess = predict(ttfill.interpolate(deep), test, std=True)
    put("`cokrige`, with source depths", case, rms(guess.residual - test.residual))
    put("Its coverage", case, coverage(guess.residual - test.residual, guess.pick_std), "%")
    time, exact = measure.timed(lambda: error(train), 2)
    with_std, _ = measure.timed(lambda: predict(ttfill.interpolate(train), test, std=True))
    put("`cokrige`, without them", case, exact)
    queries = test.source_index, test.x, test.y, test.station_index
    for name, peer in PEERS.items():
        peer_time, mean = timed(name, lambda peer=peer: peer(train, *queries))
        put(name, case, rms(mean - test.residual))
        if name == SCIKIT:
            compare_times(case, time, with_std, peer_time, tables)
    by_size = source_specific_terms(deep, test.source_index, test.station_index)
    put("SSST, at its best k", case, min(rms(mean - test.residual) for mean in by_size))
    put("`relax`, self-tuned", case, error(train, method="relax"))


@pytest.mark.parametrize("method", FORMULATIONS)
def test_papers_table(paper, tables, method):
    (picks, grid, truth), row, put = paper, f"`{method}`", tables["formulations"].put

    def error(**options):
        values = ttfill.interpolate(picks, grid, method=method, **options).values
        return unobserved_error(values, *paper)

    put(row, "`paper` preset", error(preset="paper"))
    put(row, "The paper's table", FORMULATIONS[method])
    put(row, "Self-tuned", error())
    result = ttfill.interpolate(picks, grid, method=method, robust=False, bootstrap=30)
    put(row, "Coverage of a bootstrap", coverage(result.values - truth, result.std), "%")
    if method == "relax":
        put("`relax`, σ = 0", "`paper` preset", error(preset="paper", sigma=0))
        put("`relax`, σ = 0", "The paper's table", 0.110)


def timed(name, function):
    """Only the peer whose time is compared is worth running twice."""
    return (timed_peer if name == SCIKIT else measure.timed)(function)


def compare_times(case, mean, with_std, peer, tables):
    for column, time in (("`cokrige`", mean), ("With error bars", with_std), (SCIKIT, peer)):
        tables["cokriging times"].put(case, column, time, " s")
