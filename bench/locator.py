"""A small locator, and the corrections that it is tried with.

A *correction* maps some picks and a trial hypocentre for each to the times to add, and to their
slopes along x, y and depth.
"""

import numpy as np
from scipy.spatial import KDTree

from ttfill._utils.statistics import medians_by

STEPS = 12
NUDGE = 0.5  # km
AROUND = NUDGE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
S_OVER_P = 1.8  # in deviation


def with_slopes(results, picks, hypocentres, function):
    """``function(result, rows, x, y, depth)`` for the rows of each phase, and its slopes."""
    values = np.zeros((len(AROUND), len(picks)))
    for phase, result in results.items():
        if (rows := picks.phase == phase).any():
            trials = hypocentres[rows] + AROUND[:, None]
            values[:, rows] = function(result, rows, *trials.transpose(2, 0, 1))
    return values[0], (values[1:4] - values[4:]) / (2 * NUDGE)


def static(results):
    delays = {
        (phase, station): delay
        for phase, result in results.items()
        for station, delay in result.station_terms[["station", "delay"]].to_numpy()
    }

    def correction(picks, hypocentres):
        pairs = zip(picks.phase, picks.station, strict=True)
        return np.array([delays.get(pair, 0) for pair in pairs]), 0

    return correction


def ssst(results, k):
    """The median residual of the k nearest events, alternated with a constant for each event."""

    def medians(tree, values, places, skip):
        ranks = [*range(1 + skip, min(k + skip, len(values)) + 1)]
        return np.median(values[tree.query(places, ranks)[1]], axis=1) if ranks else 0

    known = {}
    for phase, result in results.items():
        picks = result.picks
        places = np.column_stack([picks.source_x, picks.source_y, picks.source_depth])
        rows = {name: np.flatnonzero(picks.station == name) for name in set(picks.station)}
        trees = {name: KDTree(places[own]) for name, own in rows.items()}
        values, terms = picks.residual, np.zeros(len(picks))
        for _ in range(3):
            for name, own in rows.items():
                terms[own] = medians(trees[name], values[own], places[own], skip=1)
            events = medians_by(picks.source_index, picks.residual - terms, len(picks.sources))
            values = picks.residual - events[picks.source_index]
        known |= {(phase, name): (trees[name], values[own]) for name, own in rows.items()}

    def correction(picks, hypocentres):
        terms = np.zeros(len(picks))
        for (phase, name), (tree, values) in known.items():
            if (own := (picks.phase == phase) & (picks.station == name)).any():
                terms[own] = medians(tree, values, hypocentres[own], skip=0)
        return terms, 0  # it goes in steps, and differences across them make it worse

    return correction


def ours(results):
    def correction(picks, hypocentres):
        def predict(result, rows, x, y, depth):
            where = {"source_x": x, "source_y": y, "source_depth": depth}
            return result.predict("new", station=picks.station[rows], **where).residual

        return with_slopes(results, picks, hypocentres, predict)

    return correction


def locate(results, picks, event, start, correction):
    """Robust Gauss–Newton for all events at once, on the reference times plus the correction."""
    elevation = picks.stations.z[picks.station_index]
    deviation = np.where(picks.phase == "S", S_OVER_P, 1.0)
    if picks.uncertainty is not None:  # the Earth scatters even the best picks
        deviation *= np.hypot(1, picks.uncertainty / np.median(picks.uncertainty))

    def reference(result, rows, x, y, depth):
        distance = np.hypot(picks.x[rows] - x, picks.y[rows] - y)
        return result.reference.travel_time(distance, depth, elevation[rows])

    at, count = start.copy(), len(start)
    for step in range(STEPS):
        times, slopes = with_slopes(results, picks, at[event], reference)
        terms, their_slopes = correction(picks, at[event])
        miss = picks.travel_time - times - terms
        miss = (miss - medians_by(event, miss, count)[event]) / deviation
        design = np.array([*(slopes + their_slopes), np.ones(len(picks))]) / deviation
        weighted = design / (np.median(np.abs(miss)) ** 2 * 2.2 + (miss / 2.4) ** 2)
        system = np.transpose(
            [[np.bincount(event, a * b, count) for a in weighted] for b in design]
        )
        pull = np.transpose([np.bincount(event, a * miss, count) for a in weighted])
        move = np.linalg.solve(system + np.diag([0.04, 0.04, 0.04, 1e-9]), pull[..., None])[
            :, :3, 0
        ]
        at += move.clip(-3, 3) * (1 if step < STEPS // 2 else 0.5)  # shorter, lest it circle
    return at
