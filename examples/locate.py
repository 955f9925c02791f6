"""Locating new events with and without corrections, in a synthetic volcano.

The locator believes in a uniform speed. The corrections are learnt from 300 earlier events, whose
positions are taken as known. Run it with: python examples/locate.py
"""

import numpy as np
from scipy.optimize import least_squares

import ttfill

SPEED, NEW_EVENTS = 5.5, 40  # km/s
MODEL = ttfill.LayeredModel(tops=[0], vp=[SPEED])
KINDS = ("no correction", "static terms", "source-specific corrections")


def uniform_times(picks, x, y, depth):
    distance = np.hypot(picks.x - x, picks.y - y)
    return MODEL.for_phase("P").travel_time(distance, depth, picks.elevation)


def locate(picks, start, correction):
    """The hypocentre that fits best. The last unknown is the origin time."""

    def misfit(trial):
        times = uniform_times(picks, *trial[:3]) + correction(picks, *trial[:3]) + trial[3]
        return (picks.travel_time - times) / picks.uncertainty

    found = least_squares(misfit, np.append(start, 0), loss="soft_l1", ftol=1e-2, max_nfev=8)
    return found.x[:3]


def experiment(seed):
    """The median distance in km from the true hypocentre, for each kind of correction."""
    picks = ttfill.synthetic.survey(sources=300 + NEW_EVENTS, stations=40, seed=seed).picks
    times = uniform_times(picks, picks.source_x, picks.source_y, picks.source_depth)
    picks = picks.replace(travel_time=times + picks.residual, residual=None)
    result = ttfill.interpolate(picks[picks.source_index >= NEW_EVENTS], reference=MODEL)
    delays = result.station_terms.set_index("station").delay

    def predicted(event, x, y, depth):
        where = {"source_x": x, "source_y": y, "source_depth": np.clip(depth, 0, 25)}
        return result.predict("new", station=event.station, **where).residual

    corrections = (lambda *_: 0, lambda event, *_: delays[event.station].to_numpy(), predicted)
    errors = []
    for source in np.flatnonzero(np.bincount(picks.source_index)[:NEW_EVENTS] >= 8):
        event = picks[picks.source_index == source]
        truth = np.array([event.source_x[0], event.source_y[0], event.source_depth[0]])
        errors.append([np.linalg.norm(locate(event, truth + 1, c) - truth) for c in corrections])
    return np.median(errors, axis=0)


if __name__ == "__main__":
    errors = np.array([experiment(seed) for seed in range(3)])
    print(f"{'':28} median error in km, in three surveys")
    for name, row in zip(KINDS, errors.T, strict=True):
        print(f"{name:28}", *(f"{error:6.2f}" for error in row))
