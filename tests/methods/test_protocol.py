"""A made-up seventh method. This module and one line in the registry are all that it takes."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import scattered_picks

import ttfill
from ttfill._methods.grid_field import GridField
from ttfill._methods.protocol import Fit, Method, Report, SolverPlan, SolverSetup
from ttfill._methods.registry import METHODS
from ttfill.kernels.compiled import Interpreted


def source_means(source, values, count):
    return np.bincount(source, values, count) / np.maximum(np.bincount(source, None, count), 1)


class Level(Method):
    """Each source's map is flat, at the mean of its picks."""

    name = "level"
    prepared_tolerance = 1e-9

    def fit(self, observations, grid):
        means = source_means(observations.source, observations.value, len(observations.sources))
        cube = np.broadcast_to(means[:, None, None], (len(means), *grid.shape))
        misfit = np.linalg.norm(means[observations.source] - observations.value)
        report = Report(misfit, converged=True, message="done", history={}, parameters={})
        return Fit(GridField(grid, cube), report)

    def prepare(self, fit, plan):
        return LevelSolver(plan)


@dataclass
class LevelSolver(SolverSetup):
    plan: SolverPlan

    def build(self, use):
        outputs = len(self.plan.sources.known) * len(self.plan.nodes.known)
        return Interpreted(self.fill, self.plan.inputs, outputs)

    def fill(self, values, out):
        order = self.plan.sources.known
        means = source_means(self.plan.observations.source, values[self.plan.rows], len(order))
        out.reshape(len(order), -1)[:] = means[order, None]


PICKS = scattered_picks()[::-1]
MEANS = PICKS.to_frame().groupby("source").residual.mean()[PICKS.sources.name].to_numpy()


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "level", Level())


def test_it_interpolates(registered):
    result = ttfill.interpolate(PICKS, method="level")
    assert_allclose(result.values[:, 2, 3], MEANS)
    assert_allclose(result.predict(result.sources, 10, 20).residual, MEANS)
    assert (result.method, result.has_std) == ("level", False)


def test_it_is_prepared(registered):
    solver = ttfill.prepare(PICKS, method="level")
    assert_allclose(solver.solve(2 * PICKS.residual)[:, 2, 3], 2 * MEANS)


def test_it_is_validated(registered):
    scores = ttfill.cross_validate(PICKS.replace(residual=PICKS.source_index), methods="level")
    assert scores["level"].rms < 1e-12 < scores["zero"].rms


def test_it_runs_from_the_command_line(tmp_path):
    """In a new process, since the commands read the registry when they are imported."""
    PICKS.to_frame().to_csv(tmp_path / "picks.csv")
    tests = Path(__file__).parents[1]
    script = f"""
import sys
sys.path += {[str(tests), str(tests / "methods")]}
from test_protocol import METHODS, Level
METHODS["level"] = Level()
from ttfill.cli import main
assert main("interpolate picks.csv --method level -o maps.nc".split()) == 0
assert main("validate picks.csv --method level".split()) == 0
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("level") == 2
    with ttfill.read_grid(tmp_path / "maps.nc") as maps:
        assert_allclose(maps.residual.sel(source=PICKS.sources.name)[:, 0, 0], MEANS)
