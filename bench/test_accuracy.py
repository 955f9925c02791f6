"""Errors on the paper's data, and cokriging's time against scikit-learn's. The draws are seeded."""

import kriging_peers
import measure
import numpy as np
import pytest
from measure import in_new_process, rms, timed_peer, unobserved_error

import ttfill
from ttfill._api.baselines import source_specific_terms

PEERS = {
    "scikit-learn GP": kriging_peers.scikit_learn,
    "PyKrige": kriging_peers.pykrige,
    "Verde SplineCV": kriging_peers.verde,
    "source + station terms": kriging_peers.terms,
}
FORMULATIONS = ("relax", "fista", "lbfgs", "smooth", "low-rank")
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
    return f"field, held-out {request.param}", field[~held], field[held]


def predict(result, test, std=False):
    return result.predict(test.source, station=test.station, uncertainty=test.uncertainty, std=std)


@pytest.mark.parametrize("method", FORMULATIONS)
def test_papers_table(paper, figure, method):
    picks, grid, _ = paper
    runs = {"paper preset": {"preset": "paper"}, "self-tuned": {}}
    if method == "relax":
        runs["paper preset, σ = 0"] = {"preset": "paper", "sigma": 0}
    for label, options in runs.items():
        values = ttfill.interpolate(picks, grid, method=method, **options).values
        figure(f"paper case: {method}, {label}", unobserved_error(values, *paper), " s")


def test_paper_case(paper, fastest, figure):
    picks, grid, truth = paper
    time, values = fastest(lambda: ttfill.interpolate(picks, grid).values, 3)
    figure("paper case: cokrige", unobserved_error(values, *paper), " s")
    with_std, std = measure.timed(lambda: ttfill.interpolate(picks, grid).std)
    figure(
        "paper case: cokrige's 95% coverage",
        100 * np.mean(np.abs(values - truth) < 1.96 * std),
        "%",
    )
    for name, peer in PEERS.items():
        peer_time, guess = timed(name, lambda peer=peer: peer(picks, *at_nodes(picks, grid)))
        figure(f"paper case: {name}", unobserved_error(guess.reshape(truth.shape), *paper), " s")
        if name == "scikit-learn GP":
            compare_times("paper case", time, with_std, peer_time, figure)


def test_field(split, fastest, figure):
    case, train, test = split
    time, mean = fastest(lambda: predict(ttfill.interpolate(train), test).residual, 2)
    with_std, guess = measure.timed(lambda: predict(ttfill.interpolate(train), test, std=True))
    error = rms(mean - test.residual)
    figure(f"{case}: cokrige", error, " s")
    covered = np.abs(mean - test.residual) < 1.96 * guess.pick_std
    figure(f"{case}: cokrige's 95% coverage", 100 * covered.mean(), "%")
    grouped = rms(predict(ttfill.interpolate(train, form="grouped"), test).residual - test.residual)
    figure(f"{case}: grouped form's error over exact's", grouped / error, "×", most=1.03)
    relaxed = predict(ttfill.interpolate(train, method="relax"), test)
    figure(f"{case}: relax, self-tuned", rms(relaxed.residual - test.residual), " s")
    queries = test.source_index, test.x, test.y, test.station_index
    for name, peer in PEERS.items():
        peer_time, mean = timed(name, lambda peer=peer: peer(train, *queries))
        figure(f"{case}: {name}", rms(mean - test.residual), " s")
        if name == "scikit-learn GP":
            compare_times(case, time, with_std, peer_time, figure)


def test_paper_case_with_depths(paper, with_depths, figure):
    picks, grid, truth = paper
    result = ttfill.interpolate(with_depths(picks), grid)
    covered = np.abs(result.values - truth) < 1.96 * result.std
    figure("paper case: cokrige with depths", unobserved_error(result.values, *paper), " s")
    figure("paper case: its 95% coverage", 100 * covered.mean(), "%")


def test_field_with_depths(split, with_depths, figure):
    case, train, test = split
    train = with_depths(train)
    guess = predict(ttfill.interpolate(train), test, std=True)
    errors = guess.residual - test.residual
    figure(f"{case}: cokrige with depths", rms(errors), " s")
    figure(f"{case}: its 95% coverage", 100 * np.mean(np.abs(errors) < 1.96 * guess.pick_std), "%")
    by_size = source_specific_terms(train, test.source_index, test.station_index)
    figure(f"{case}: SSST at its best k", min(rms(mean - test.residual) for mean in by_size), " s")


def test_memory(mat, figure):
    figure(
        "cokrige on the field picks: peak memory",
        in_new_process("field", mat)["peak"],
        " GB",
        most=1,
    )


@pytest.mark.parametrize("method", FORMULATIONS)
def test_bootstrap_coverage(paper, figure, method):
    picks, grid, truth = paper
    result = ttfill.interpolate(picks, grid, method=method, robust=False, bootstrap=30)
    covered = np.abs(result.values - truth) < 1.96 * result.std
    figure(f"paper case: {method}, bootstrap's 95% coverage", 100 * covered.mean(), "%")


def timed(name, function):
    """Only the peer whose time is compared is worth running twice."""
    return (timed_peer if name == "scikit-learn GP" else measure.timed)(function)


def compare_times(case, mean, with_std, peer, figure):
    detail = f"{mean:.1f} s against {peer:.1f} s"
    figure(f"{case}: cokrige's time over scikit-learn's", mean / peer, "×", most=2, detail=detail)
    figure(f"{case}: the same with error bars", with_std / peer, "×", most=5)
