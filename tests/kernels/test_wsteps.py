import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import dense_laplacian, optimum, small_cube

import ttfill
from ttfill._data.canonical_order import CanonicalOrder
from ttfill._methods.paper.problem import Problem
from ttfill._methods.paper.wsteps import make_step
from ttfill._methods.settings import W_STEPS
from ttfill.kernels.rootfind import multiplier

GAMMA, ETA = 1e-3, 0.4


@pytest.fixture(params=W_STEPS)
def kind(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse")
    return request.param


class Case:
    """A W step's data, with dense matrices that act on the raveled cube."""

    def __init__(
        self, shape=(6, 7), on_nodes=False, counts=(9, 0, 1, 14, 3, 2, 8, 8, 5), threads=1
    ):
        rng = np.random.default_rng(0)
        ny, nx = shape
        grid = ttfill.Grid((0, 2 * (nx - 1), 0, 3 * (ny - 1)), (2, 3))
        counts = np.minimum(counts, grid.size // 3 + 1)
        source = np.repeat(range(len(counts)), counts)
        if on_nodes:
            nodes = np.concatenate([rng.permutation(grid.size)[:count] for count in counts])
            x, y = (axis[nodes] for axis in grid.nodes())
        else:
            x, y = rng.random((2, len(source))) * [[grid.region[1]], [grid.region[3]]]
        picks = ttfill.Picks(
            source, x=x, y=y, residual=rng.normal(size=len(x)),
            uncertainty=rng.uniform(0.5, 2, len(x)), sources=ttfill.sites.Sites(range(len(counts))),
        )  # fmt: skip
        self.problem = Problem(CanonicalOrder(picks).observations, grid, "tessellated", threads)
        self.d = rng.normal(size=(len(counts), *shape))
        self.a, self.b = self.problem.sampling.matrix.toarray(), self.problem.b
        self.rough = np.kron(np.eye(len(counts)), dense_laplacian(ny, nx, 2, 3))

    def run(self, kind, **target):
        step, layout = make_step(self.problem, 1 / GAMMA, kind), self.problem.layout
        w, misfit, slope = step.run(layout.pack(self.d), self.b, ETA, **target)
        return layout.unpack(w).ravel(), misfit, slope

    def formula(self, lam):
        system = (
            self.rough.T @ self.rough / GAMMA + np.eye(self.d.size) / ETA + lam * self.a.T @ self.a
        )
        w = np.linalg.solve(system, self.d.ravel() / ETA + lam * self.a.T @ self.b)
        residual = self.a @ w - self.b
        pull, misfit = self.a.T @ residual, np.linalg.norm(residual)
        return w, misfit, -pull @ np.linalg.solve(system, pull) / misfit


@pytest.mark.parametrize("on_nodes", [True, False])
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9), (9, 1), (2, 5), (3, 3), (6, 7), (15, 4), (13, 12)]
)
def test_against_the_dense_formula(kind, shape, on_nodes):
    """The refactoring step's slope is the complex step; the formula's is analytic."""
    case = Case(shape, on_nodes)
    for lam in (0.0, 7.0):
        (w, *figures), (expected, *exact) = case.run(kind, lam=lam, slope=True), case.formula(lam)
        assert_allclose(w, expected, atol=1e-11)
        assert_allclose(figures, exact, rtol=1e-10)


@pytest.mark.parametrize("sigma", [0.0, 1e-9, 2.0, 100.0])
@pytest.mark.parametrize("on_nodes", [True, False])
def test_against_cvxpy_and_each_other(kind, sigma, on_nodes):
    case = Case(on_nodes=on_nodes)
    w = cp.Variable(case.d.size)
    objective = cp.sum_squares(case.rough @ w) / GAMMA + cp.sum_squares(w - case.d.ravel()) / ETA
    residual = case.a @ w - case.b
    best = optimum(objective, cp.norm(residual) <= sigma if sigma > 1e-6 else residual == 0)
    w.value, misfit, _ = case.run(kind, sigma=sigma)
    assert objective.value == pytest.approx(best, rel=1e-6)
    assert misfit == pytest.approx(np.linalg.norm(residual.value), abs=1e-12)
    assert misfit <= sigma + 1e-9
    assert_allclose(w.value, case.run("factor-once", sigma=sigma)[0], atol=1e-8)


def test_whole_solves_agree(kind):
    options = {"preset": "paper", "sigma": 0.4, "gamma": 1e-4, "rank": 6}
    cube = small_cube((7, 8, 9))
    expected = ttfill.relax(cube, **options)
    assert expected.parameters["w_step"] == "factor-once"
    assert_allclose(ttfill.relax(cube, w_step=kind, **options).values, expected.values, atol=1e-8)


def test_wide_groups_on_a_large_grid():
    case = Case.__new__(Case)
    rng = np.random.default_rng(0)
    picks = ttfill.Picks(
        np.repeat(range(21), 9),
        x=rng.uniform(0, 50, 189),
        y=rng.uniform(0, 47, 189),
        residual=rng.normal(size=189),
    )
    grid = ttfill.Grid((0, 50, 0, 47), 1)
    case.problem = Problem(CanonicalOrder(picks).observations, grid, "tessellated", 1)
    case.d, case.b = rng.normal(size=(21, *grid.shape)), case.problem.b
    assert_allclose(
        case.run("factor-once", lam=3.0)[0], case.run("refactor", lam=3.0)[0], atol=1e-11
    )


def test_nearly_full_sources_are_refactored():
    cube = small_cube((2, 60, 30), observed=0.95)
    assert ttfill.smooth(cube, sigma=1.0).parameters["w_step"] == "refactor"


@pytest.mark.parametrize("guess", [0.0, 1e-9, 3.0, 1e11])
def test_root_finder_against_a_closed_form(guess):
    gap, gain = np.array([3.0, 4.0]), np.array([2.0, 2.0])
    assert multiplier(gap, gain, 0.5, guess, 1e12) == pytest.approx((5 / 0.5 - 1) / 2, rel=1e-10)
    assert multiplier(gap, gain, 6.0, guess, 1e12) == 0
    assert multiplier(gap, np.array([0.0, 2.0]), 2.9, guess, 1e12) == 1e12
