"""A checkerboard test of straight-ray tomography, with and without interpolated picks.

The loop is linearised: at each pass, the residuals against the current model are filled in by a
prepared solver, and LSQR updates the model. Run it with: python examples/tomography.py
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

import ttfill

SIDE, CELLS, NOISE = 100.0, 20, 0.05  # km, along a side, s
SOURCES, STATIONS, PASSES = 60, 30, 3
DAMPINGS = (30, 60, 120, 240, 480)
WEIGHTINGS = ("measured only", "filled, as if measured", "filled, shared weight")


def ray_lengths(starts, ends, steps=200):
    """The km that each straight ray spends in each cell."""
    along = (np.arange(steps)[:, None] + 0.5) / steps
    points = starts[:, None] + along * (ends - starts)[:, None]
    column, row = np.minimum(points * CELLS / SIDE, CELLS - 1).astype(int).reshape(-1, 2).T
    lengths = np.repeat(np.hypot(*(ends - starts).T) / steps, steps)
    rays = np.repeat(np.arange(len(starts)), steps)
    return sp.csr_array((lengths, (rays, row * CELLS + column)), (len(starts), CELLS**2))


def checkerboard():
    """Slowness anomalies in s/km, in squares of 25 km."""
    wave = np.sin((np.arange(CELLS) + 0.5) * np.pi / 5)
    return 0.012 * np.outer(wave, wave).ravel()


def invert(measured, times, filled, solver, filled_weights, damping):
    """The model after a few passes. `measured` and `filled` are the two sets of rays."""
    rows = sp.vstack(
        [measured / NOISE, sp.diags(filled_weights) @ filled, damping * sp.identity(CELLS**2)]
    )
    model, cube = np.zeros(CELLS**2), np.empty(solver.shape)
    for _ in range(PASSES):
        residuals = times - measured @ model
        solver.solve(residuals, out=cube)
        right = np.concatenate([residuals / NOISE, filled_weights * cube.ravel(), -damping * model])
        model += lsqr(rows, right, atol=1e-5)[0]
    return model


def make_survey(seed):
    """Noisy picks, their rays, and the true model."""
    rng = np.random.default_rng(seed)
    sources, stations = (rng.uniform(0, SIDE, (count, 2)) for count in (SOURCES, STATIONS))
    source, station = np.nonzero(rng.random((SOURCES, STATIONS)) < 0.4)
    measured, truth = ray_lengths(sources[source], stations[station]), checkerboard()
    times = measured @ truth + rng.normal(0, NOISE, len(source))

    picks = ttfill.Picks(
        source, station=station, x=stations[station, 0], y=stations[station, 1],
        source_x=sources[source, 0], source_y=sources[source, 1], residual=times,
    )  # fmt: skip
    return picks, measured, truth


def experiment(seed):
    """The relative error of the model for each weighting, at its own best damping."""
    picks, measured, truth = make_survey(seed)
    times, sources = picks.residual, np.column_stack([picks.sources.x, picks.sources.y])
    grid = ttfill.Grid((0, SIDE, 0, SIDE), 10)
    solver = ttfill.prepare(picks, grid)
    starts = np.repeat(sources, grid.size, axis=0)
    filled = ray_lengths(starts, np.tile(np.column_stack(grid.nodes()), (len(picks.sources), 1)))

    # Filled picks are made from the measured ones. However many they are, together they should
    # count for no more than those do.
    shared = np.sqrt(len(picks) / filled.shape[0]) / np.hypot(NOISE, solver.result.std.ravel())
    weights = np.zeros_like(shared), np.full_like(shared, 1 / NOISE), shared
    return [
        min(np.linalg.norm(invert(measured, times, filled, solver, w, d) - truth) for d in DAMPINGS)
        / np.linalg.norm(truth)
        for w in weights
    ]


if __name__ == "__main__":
    errors = np.array([experiment(seed) for seed in range(5)])
    print(f"{'picks':24} error of the model, in five surveys   mean")
    for name, row in zip(WEIGHTINGS, errors.T, strict=True):
        print(f"{name:24}", *(f"{error:6.3f}" for error in row), f"{row.mean():8.3f}")
