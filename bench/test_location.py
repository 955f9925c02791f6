"""Each event is located from two halves of its stations. Good corrections make the two agree."""

import locator
import numpy as np
import pytest

import ttfill

DRAWS, EVENTS, STATIONS, TRAINING = 5, 150, 14, 20_000
pytestmark = pytest.mark.filterwarnings("ignore::ttfill.TtfillWarning")


def draw(picks, rng):
    """Picks to fit, and those of the held-out events with the number of each one's half."""
    pairs = np.unique(np.column_stack([picks.source_index, picks.station_index]), axis=0)
    held = rng.permutation(np.flatnonzero(np.bincount(pairs[:, 0]) >= STATIONS))[:EVENTS]
    others = rng.permutation(np.setdiff1d(pairs[:, 0], held))
    others = others[np.cumsum(np.bincount(picks.source_index)[others]) <= TRAINING]
    train, test = (picks[np.isin(picks.source_index, sources)] for sources in (others, held))
    azimuth = np.arctan2(test.x - test.source_x, test.y - test.source_y)
    half = np.empty(len(test), int)
    for number, source in enumerate(held):
        own = test.source_index == source
        half[own] = 2 * number + np.unique(azimuth[own], return_inverse=True)[1] % 2
    sources = picks.sources[np.repeat(held, 2)]
    offset = rng.normal(size=(2 * len(held), 3))
    offset /= np.linalg.norm(offset, axis=1, keepdims=True)
    return train, test, half, np.column_stack([sources.x, sources.y, sources.z]) + offset


def distances(picks, seed):
    """Between the two locations of each event, for each kind of correction."""
    train, test, half, start = draw(picks, np.random.default_rng(seed))
    results = ttfill.fit(train)
    corrections = {
        "none": locator.nothing,
        "static": locator.static(results),
        **{k: locator.ssst(results, k) for k in (2, 4, 8, 16, 32, 64)},
        "ours": locator.ours(results),
    }
    found = {name: locator.locate(results, test, half, start, c) for name, c in corrections.items()}
    return {name: np.linalg.norm(at[::2] - at[1::2], axis=1) for name, at in found.items()}


@pytest.mark.parametrize("name", ["Amatrice", "Puna"])
def test_two_halves(catalogue, tables, name):
    runs = [distances(catalogue(name), seed) for seed in range(DRAWS)]
    medians = {kind: np.median([run[kind] for run in runs]) for kind in runs[0]}
    columns = {
        "No correction": medians["none"],
        "Static terms": medians["static"],
        "SSST, at its best k": min(value for k, value in medians.items() if isinstance(k, int)),
        "`predict`": medians["ours"],
    }
    for column, value in columns.items():
        tables["location"].put(name, column, value)
