"""Relax on the paper's case, against the CHOLMOD baseline."""

import pickle

import numpy as np
import pytest
from measure import rms, timed, timed_peer
from peers import cholmod_relax

import ttfill

PAPER = {"method": "relax", "preset": "paper"}


@pytest.fixture(scope="module")
def baseline(paper):
    """The time, the cube and the factorisations of the faster of CHOLMOD's two modes."""
    modes = ("simplicial", "supernodal")
    runs = [timed_peer(lambda mode=mode: cholmod_relax(*paper[:2], mode)) for mode in modes]
    time, (cube, factorisations) = min(runs, key=lambda run: run[0])
    return time, cube, factorisations


@pytest.mark.parametrize(
    ("name", "options", "rounds", "target"),
    [
        ("relax", {}, 30, 80),
        ("relax, the paper's W step", {"w_step": "refactor"}, 3, 2),
    ],
)
def test_all_90_iterations(paper, baseline, fastest, figure, name, options, rounds, target):
    time, values = fastest(
        lambda: ttfill.interpolate(*paper[:2], **PAPER, **options).values, rounds
    )
    assert rms(values - baseline[1]) < 2e-3
    detail = f"{time * 1e3:.0f} ms against {baseline[0]:.2f} s ({baseline[2]} factorisations)"
    figure(f"{name}: speed-up over CHOLMOD", baseline[0] / time, "×", least=target, detail=detail)


def test_prepared_resolve(paper, baseline, benchmark, figure):
    picks, grid, _ = paper
    solver = ttfill.prepare(picks, grid, **PAPER)
    old, saved = solver.solve(picks.residual), pickle.dumps(solver)
    changed = picks.residual + np.random.default_rng(0).normal(0, 0.01, len(picks))
    converged = ttfill.prepare(picks, grid, **PAPER, tolerance=1e-8, max_iterations=10**5)(changed)
    out = np.empty(solver.shape)
    benchmark.pedantic(
        lambda fresh: fresh.solve(changed, out),
        setup=lambda: ((pickle.loads(saved),), {}),
        rounds=30,
    )
    time = benchmark.stats.stats.min
    figure(
        "prepared re-solve: speed-up over CHOLMOD",
        baseline[0] / time,
        "×",
        least=300,
        detail=f"{time * 1e3:.1f} ms",
    )
    figure("prepared re-solve: distance from the converged answer", rms(out - converged), " s",
           most=0.003, detail=f"the old answer is {rms(old - converged):.4f} s away")  # fmt: skip


def test_floor(baseline, figure):
    w, thin = np.ones((160, 160)), np.ones((160, 40))
    time = 90 * timed(lambda: (w @ thin, w.T @ thin, thin @ thin.T), 1000)[0]
    figure("the floor, three products an iteration in BLAS", baseline[0] / time, "×")
