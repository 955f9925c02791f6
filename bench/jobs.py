"""Large runs, each in a process of its own so that its peak memory is its own."""

import json
import re
import sys
from pathlib import Path

import numpy as np
from measure import rms, timed

import ttfill


def memory(kind="VmHWM"):
    """GB, from Linux: the peak by default, or VmRSS for now."""
    return (
        int(re.search(kind + r":\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
    )


def scattered(sources, side, stations):
    """Smooth fields of low rank, each seen at 60% of the stations."""
    rng = np.random.default_rng(0)
    source, station = np.nonzero(rng.random((sources, stations)) < 0.6)
    x, y = rng.uniform(0, 5 * (side - 1), (2, stations))[:, station]
    waves = np.sin(np.outer(x, rng.normal(0, 0.03, 6)) + np.outer(y, rng.normal(0, 0.03, 6)))
    residual = 0.15 * np.sum(waves * rng.normal(size=(sources, 6))[source], axis=1)
    picks = ttfill.Picks(source, x=x, y=y, residual=residual + rng.normal(0, 0.06, len(x)))
    return picks, ttfill.Grid([0, 5 * (side - 1)] * 2, 5)


def relax(sources, side, stations, threads=0):
    picks, grid = scattered(int(sources), int(side), int(stations))
    options = {
        "method": "relax",
        "preset": "paper",
        "tolerance": 0,
        "threads": int(threads) or None,
    }
    ttfill.interpolate(*scattered(4, 10, 10), **options)
    before = memory("VmRSS")
    rounds = 3 if len(picks.sources) * grid.size < 1e6 else 1
    time, _ = timed(lambda: ttfill.interpolate(picks, grid, **options).values.shape, rounds)
    return {"time": time, "added": memory() - before}


def planted(side=100_000, entries=10_000_000):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, side, 5))

    def sample(count):
        i, j = rng.integers(side, size=(2, count))
        return sum(left[i, k] * right[j, k] for k in range(5)), (i, j)

    data, (truth, where) = sample(entries), sample(100_000)
    time, result = timed(lambda: ttfill.low_rank(data, shape=(side, side), rank=5))
    return {"time": time, "error": rms(result.predict(*where) - truth) / rms(truth)}


def catalogue(sources, stations, count):
    survey = ttfill.synthetic.survey(sources=int(sources), stations=int(stations), picks=int(count))
    time, denoised = timed(lambda: ttfill.interpolate(survey.picks, survey.grid).denoised)
    noise = rms(survey.picks.residual - survey.clean)
    return {"time": time, "error": rms(denoised - survey.clean), "noise": noise}


def relocating(sources, stations, count):
    """A catalogue of P and S times, with its hypocentres fitted and then held."""
    made = ttfill.synthetic.located(sources=int(sources), stations=int(stations), picks=int(count))
    Path("/proc/self/clear_refs").write_text("5")  # the peak of making it is not the fit's
    time, found = timed(lambda: ttfill.fit(made.picks, reference=made.model).hypocentres)
    held, listed = timed(
        lambda: ttfill.fit(made.picks, reference=made.model, relocate=False).hypocentres
    )
    after, before = (
        np.median(np.linalg.norm(table[["x", "y", "depth"]] - made.truth, axis=1))
        for table in (found, listed)
    )
    return {"time": time, "held": held, "before": before, "after": after}


def gpboost(path):
    """One process over hypocentre and station, by Vecchia's approximation with 30 neighbours.

    Beside the other peers it would inherit their OpenMP settings, and be ten times slower.
    """
    from gpboost import GPModel

    train, residuals, test = np.load(path).values()

    def fit_and_predict():
        model = GPModel(
            gp_coords=train, cov_function="matern_ard", cov_fct_shape=0.5, gp_approx="vecchia",
            num_neighbors=30,
        )  # fmt: skip
        model.fit(residuals, X=np.ones((len(train), 1)))
        return model.predict(gp_coords_pred=test, X_pred=np.ones((len(test), 1)))["mu"]

    time, mean = timed(fit_and_predict)
    return {"time": time, "mean": mean.tolist()}


def demo(method, threads):
    """A method's default on the demo's survey, less the time of its imports."""
    survey, options = ttfill.synthetic.survey(), {"method": method, "threads": int(threads) or None}
    ttfill.interpolate(survey.picks[::20], survey.grid, method="smooth")
    return {
        "time": timed(lambda: ttfill.interpolate(survey.picks, survey.grid, **options).values)[0]
    }


def command(*arguments):
    from ttfill.cli import main

    assert main(list(arguments)) == 0
    return {}


def repeated(calls=10_000):
    picks, grid = scattered(16, 12, 30)
    solver = ttfill.prepare(picks, grid, method="relax", preset="paper")
    out, rng = np.empty(solver.shape), np.random.default_rng(0)
    levels = []
    for _ in range(calls // 100 + 1):
        for _ in range(100):
            solver.solve(picks.residual + rng.normal(0, 0.001, len(picks)), out)
        levels.append(memory("VmRSS"))
    return {"growth": (levels[-1] - levels[0]) * 1e3}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:]) | {"peak": memory()}))
