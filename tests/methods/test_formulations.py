"""Each formulation against CVXPY, on small seeded problems."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from problems import Convex, optimum, small_cube, tile_slices

import ttfill
from ttfill._data.canonical_order import CanonicalOrder
from ttfill._methods.paper import lbfgs
from ttfill._methods.paper.problem import Problem
from ttfill._methods.settings import Settings
from ttfill._methods.svd import leading_factors, shrink

CUBE = small_cube((3, 4, 5), observed=0.6)
UNCERTAINTY = np.random.default_rng(1).uniform(0.5, 2, CUBE.shape)
TIGHT = {"tolerance": 1e-10, "max_iterations": 50_000}
BOTH = pytest.mark.parametrize("matricisation", ["tessellated", "receivers-by-sources"])


def convex_objective(model, lam, gamma):
    return (
        lam * cp.sum_squares(model.residual) / 2
        + model.roughness / (2 * gamma)
        + cp.normNuc(model.matrix)
    )


@pytest.mark.parametrize("sigma", [0.0, 0.3])
@pytest.mark.parametrize("w_step", ["factor-once", "refactor"])
def test_smooth(sigma, w_step):
    cube = small_cube((6, 6, 7), observed=0.4)
    cube[1:4] = np.nan
    cube[2, 1, 2], cube[3, 2, ::2] = 0.7, [0.1, 0.5, -0.2, 0.3]  # one pick, and picks in a line
    uncertainty = np.random.default_rng(0).uniform(0.5, 2, cube.shape)
    model = Convex(cube, (2, 3), uncertainty)
    best = optimum(
        1e4 * model.roughness, cp.norm(model.residual) <= sigma if sigma else model.residual == 0
    )
    result = ttfill.smooth(
        cube, sigma=sigma, spacing=(2, 3), uncertainty=uncertainty, w_step=w_step
    )
    laplacian = ttfill.operators.Laplacian(result.grid, len(cube))
    roughness = np.sum((laplacian @ result.values.ravel()) ** 2)
    assert result.converged
    assert 1e4 * roughness == pytest.approx(best, rel=1e-6)
    assert result.history["objective"][-1] == pytest.approx(roughness, rel=1e-9)
    assert result.misfit == pytest.approx(sigma, abs=1e-8)
    assert_allclose(result.values[1], 0)
    assert_allclose(result.values[2], 0.7, atol=1e-6)


def test_smooth_leaves_a_bilinear_field_alone():
    y, x = np.indices((7, 8))
    field = 1 + 0.3 * x - 0.2 * y + 0.05 * x * y
    cube = np.where(np.isnan(small_cube((1, 7, 8), 0.2)), np.nan, field)
    assert_allclose(ttfill.smooth(cube, sigma=0).values[0], field, atol=1e-6)


@BOTH
@pytest.mark.parametrize("lam", [5.0, 500.0])
def test_fista(matricisation, lam):
    model = Convex(CUBE, (1, 2), UNCERTAINTY, matricisation)
    best = optimum(convex_objective(model, lam, 0.05))
    options = {"lam": lam, "gamma": 0.05, "matricisation": matricisation}
    result = ttfill.fista(CUBE, spacing=(1, 2), uncertainty=UNCERTAINTY, **options, **TIGHT)
    assert result.history["objective"][-1] == pytest.approx(best, rel=1e-6)
    assert_allclose(result.values.ravel(), model.cube.value, atol=2e-3)


@BOTH
def test_lbfgs_matches_the_nuclear_norm(matricisation):
    model = Convex(CUBE, (1, 2), UNCERTAINTY, matricisation)
    best = optimum(convex_objective(model, 200, 0.05))
    options = {"lam": 200, "gamma": 0.05, "rank": 8, "matricisation": matricisation}
    result = ttfill.lbfgs(CUBE, spacing=(1, 2), uncertainty=UNCERTAINTY, **options)
    assert result.history["objective"][-1] == pytest.approx(best, rel=1e-4)
    model.matrix.value = result.L @ result.R.T
    assert convex_objective(model, 200, 0.05).value == pytest.approx(best, rel=1e-4)


@BOTH
@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_relax_matches_the_nuclear_norm(matricisation, sigma):
    model = Convex(CUBE, matricisation=matricisation)
    objective = cp.normNuc(model.matrix) + model.roughness / (2 * 0.05)
    best = optimum(objective, cp.norm(model.residual) <= sigma if sigma else model.residual == 0)
    schedule = {"eta": 0.1, "eta_factor": 4, "eta_every": 100, "eta_steps": 4}
    result = ttfill.relax(
        CUBE, sigma=sigma, gamma=0.05, rank=8, matricisation=matricisation, **schedule, **TIGHT
    )
    assert result.history["objective"][-1] == pytest.approx(best, rel=1e-3)
    assert result.misfit == pytest.approx(sigma, abs=1e-8)


def test_relax_takes_the_papers_steps():
    """Three iterations of Algorithm 1, written out with CVXPY for the W step."""
    model, eta = Convex(CUBE), 0.5
    shape, tiles = tile_slices(CUBE)
    w = np.zeros(shape)
    for field, tile in zip(CUBE, tiles, strict=False):
        w[tile] = np.nan_to_num(field.T)
    _, values, vt = np.linalg.svd(w)
    right = vt[:2].T * values[:2] ** 0.5
    for _ in range(3):
        left = w @ right @ np.linalg.inv(eta * np.eye(2) + right.T @ right)
        right = w.T @ left @ np.linalg.inv(eta * np.eye(2) + left.T @ left)
        coupled = model.roughness / 0.2 + cp.sum_squares(model.matrix - left @ right.T) / (2 * eta)
        objective = (
            optimum(coupled, cp.norm(model.residual) <= 0.2)
            + np.sum(left**2) / 2
            + np.sum(right**2) / 2
        )
        w = model.matrix.value
    options = {"sigma": 0.2, "gamma": 0.1, "eta": eta, "rank": 2, "max_iterations": 3}
    result = ttfill.relax(CUBE, preset="paper", spacing=1, **options)
    assert_allclose(result.values.ravel(), model.cube.value, atol=1e-4)
    assert_allclose(result.L @ result.R.T, left @ right.T, atol=1e-4)
    assert result.history["objective"][-1] == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize("sigma", [0.0, 0.5])
def test_the_relaxed_objective_never_rises_at_fixed_eta(momentum, sigma):
    result = ttfill.relax(
        small_cube((9, 8, 8)), preset="paper", sigma=sigma, momentum=momentum, tolerance=0
    )
    objective, eta = result.history["objective"], result.history["eta"]
    assert_allclose(eta, np.repeat([1, 1 / 4.17, 1 / 4.17**2], 30))
    assert np.all((np.diff(objective) <= 1e-10 * objective[1:])[np.diff(eta) == 0])


def test_the_gradient_of_lbfgs():
    picks = ttfill.fista(
        CUBE, uncertainty=UNCERTAINTY, preset="paper", spacing=1, max_iterations=1
    ).picks
    grid = ttfill.Grid((-0.3, 4.5, -0.2, 3.5), 1.3)
    problem = Problem(CanonicalOrder(picks).observations, grid, "tessellated", 1)
    objective = lbfgs.Objective(problem, Settings(lam=3.0, gamma=0.2))
    x = np.random.default_rng(0).normal(size=(sum(problem.layout.shape), 2))
    numerical = scipy.optimize.approx_fprime(
        x.ravel(), lambda v: objective(v.reshape(x.shape)).objective
    )
    assert_allclose(objective(x).gradient.ravel(), numerical, atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("threshold", [1e-9, 1e-3, 2.0, 99.0])
@pytest.mark.parametrize("shape", [(9, 5), (5, 9)])
def test_shrink(threshold, shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1]))
    u, values, vt = np.linalg.svd(matrix, full_matrices=False)
    values = np.maximum(values - threshold, 0)
    shrunk, norm = shrink(matrix, threshold)
    assert_allclose(shrunk, u * values @ vt, atol=1e-11)
    assert norm == pytest.approx(values.sum())


def test_leading_factors_of_a_large_matrix():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(450, 3)) @ rng.normal(size=(3, 500))
    left, right = leading_factors(matrix, 3)
    assert_allclose(left @ right.T, matrix, atol=1e-9)
    assert_allclose(left.T @ left, right.T @ right, atol=1e-8)
