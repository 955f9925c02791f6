import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Convex, optimum, rms, scattered_picks, small_cube

import ttfill

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(9, 2)) @ RNG.normal(size=(2, 7)) + RNG.normal(0, 0.1, (9, 7))
ROWS, COLUMNS = np.nonzero(RNG.random(MATRIX.shape) < 0.7)
ROWS, COLUMNS = np.append(ROWS, ROWS[:2]), np.append(COLUMNS, COLUMNS[:2])  # two repeats
VALUES = MATRIX[ROWS, COLUMNS] + RNG.normal(0, 0.05, len(ROWS))
UNCERTAINTY = RNG.uniform(0.5, 2, len(ROWS))
ENTRIES = (VALUES, (ROWS, COLUMNS))


def complete(**options):
    return ttfill.low_rank(ENTRIES, uncertainty=UNCERTAINTY, rank=7, **options)


def residual(x):
    return cp.multiply(1 / UNCERTAINTY, x[ROWS, COLUMNS] - VALUES)


def planted(shape, rank, entries):
    rng = np.random.default_rng(1)
    left, right = (rng.normal(size=(side, rank)) for side in shape)
    i, j = (rng.integers(side, size=entries + 1000) for side in shape)
    values = np.sum(left[i] * right[j], axis=1)
    return (values[1000:], (i[1000:], j[1000:])), (values[:1000], (i[:1000], j[:1000]))


def test_tikhonov():
    x = cp.Variable(MATRIX.shape)
    objective = cp.normNuc(x) + 3 * cp.sum_squares(residual(x)) / 2
    best, result = optimum(objective), complete(lam=3)
    x.value = result.values
    assert result.parameters["form"] == "tikhonov"
    assert objective.value == pytest.approx(best, rel=1e-6)
    assert result.history["objective"][-1] == pytest.approx(best, rel=1e-6)


def test_ivanov():
    x = cp.Variable(MATRIX.shape)
    best, result = optimum(cp.norm(residual(x)), cp.normNuc(x) <= 8), complete(tau=8)
    assert result.misfit == pytest.approx(best, rel=1e-4)
    assert np.sum(result.L**2) + np.sum(result.R**2) <= 16 * (1 + 1e-12)


@pytest.mark.parametrize("sigma", [0.3, 2.0])
@pytest.mark.parametrize(
    "options",
    [
        {"form": "morozov"},
        {"form": "alternating"},
        {"eta": 0.1, "eta_every": 1000, "eta_factor": 5, "eta_steps": 3, "max_iterations": 50_000},
    ],
    ids=["morozov", "alternating", "relaxed"],
)
def test_misfit_constrained_forms(options, sigma):
    x = cp.Variable(MATRIX.shape)
    best, result = (
        optimum(cp.normNuc(x), cp.norm(residual(x)) <= sigma),
        complete(sigma=sigma, **options),
    )
    x.value = result.values
    assert cp.normNuc(x).value == pytest.approx(best, rel=1e-3)
    assert result.misfit == pytest.approx(np.linalg.norm(residual(x).value))
    assert result.misfit == pytest.approx(sigma, abs=4e-3)


@pytest.mark.parametrize("form", ["relaxed", "alternating", "morozov"])
def test_forms_on_a_cube(form):
    cube = small_cube((3, 4, 5), observed=0.6)
    model = Convex(cube)
    best = optimum(cp.normNuc(model.matrix), cp.norm(model.residual) <= 0.5)
    relaxed = (
        {"eta": 0.1, "eta_every": 300, "eta_steps": 4, "tolerance": 1e-6, "max_iterations": 50_000}
        if form == "relaxed"
        else {}
    )
    result = ttfill.low_rank(
        cube, form=form, sigma=0.5, rank=8, matricisation="tessellated", **relaxed
    )
    model.matrix.value = result.L @ result.R.T
    assert_allclose(result.values.ravel(), model.cube.value, atol=1e-12)
    assert cp.normNuc(model.matrix).value == pytest.approx(best, rel=1e-3)


def test_recovers_a_planted_matrix_without_forming_it():
    train, (truth, where) = planted((3000, 4000), 3, 130_000)
    tracemalloc.start()
    result = ttfill.low_rank(train, shape=(3000, 4000), rank=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert rms(result.predict(*where) - truth) < 1e-5
    assert peak < 3000 * 4000 * 8 / 3


@pytest.mark.parametrize("form", ["relaxed", "morozov"])
def test_the_papers_forms_recover_a_planted_matrix(form):
    train, (truth, where) = planted((40, 30), 2, 900)
    result = ttfill.low_rank(
        train, rank=2, form=form, sigma=0.01, **({"eta": 0.02} if form == "relaxed" else {})
    )
    assert rms(result.predict(*where) - truth) < 0.01


def test_every_way_to_give_a_matrix():
    dense = np.full(MATRIX.shape, np.nan)
    dense[ROWS, COLUMNS] = VALUES
    dense[ROWS[3], COLUMNS[3]] = 0.0
    i, j = np.nonzero(~np.isnan(dense))
    coo = sp.coo_array((dense[i, j], (i, j)), dense.shape)
    expected = ttfill.low_rank(dense, lam=5, rank=3).values
    for data in (coo, sp.csr_matrix(coo), (dense[i, j], (i, j)), np.ma.masked_invalid(dense)):
        assert_allclose(ttfill.low_rank(data, lam=5, rank=3).values, expected, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"lam": 3},
        {"tau": 8},
        {"sigma": 1},
        {"sigma": 1, "form": "morozov"},
        {"sigma": 1, "eta": 0.3},
    ],
)
def test_a_warm_start_saves_iterations(options):
    cold = complete(**options)
    warm = complete(**options, warm_start=cold)
    assert len(warm.history["change"]) < len(cold.history["change"])
    assert_allclose(warm.values, cold.values, atol=1e-3)
    revived = complete(**options, warm_start=complete(sigma=1e3))
    assert_allclose(revived.values, cold.values, atol=1e-2)


@pytest.mark.parametrize(
    "options", [{"lam": 1}, {"tau": 1}, {}, {"form": "morozov", "sigma": 0}, {"eta": 1, "sigma": 0}]
)
def test_all_zero_entries(options):
    assert not ttfill.low_rank(np.zeros((3, 4)), **options).values.any()


@pytest.mark.parametrize("form", ["alternating", "morozov"])
def test_a_sigma_beyond_the_rank_is_reported(form):
    closest = np.linalg.norm(np.linalg.svd(MATRIX, compute_uv=False)[1:])
    with pytest.warns(ttfill.ConvergenceWarning, match=f"no misfit below {closest:.5g} at rank 1"):
        assert not ttfill.low_rank(MATRIX, rank=1, sigma=0.01, form=form).converged


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [
        (([1.0, 3.0], ([0, 0], [0, 0])), {"sigma": 1}, "smallest sigma that can is 1.4143"),
        (([1.0], ([0], [5])), {"shape": (2, 2)}, "columns"),
        (([1.0], ([-1], [0])), {}, "rows"),
        (([1.0], ([0.5], [0])), {}, "rows"),
        (([1.0, 2.0], ([0], [0])), {}, "values"),
        (([np.inf], ([0], [0])), {}, "values"),
        (([1.0], ([0], [0])), {"shape": (2**40, 2)}, "shape"),
        (ENTRIES, {"lam": 1, "sigma": 1}, "sigma has no part"),
        (ENTRIES, {"form": "ivanov"}, "tau"),
        (ENTRIES, {"form": "tikhonov"}, "lam"),
        (np.ones(3), {}, "shape"),
    ],
)
def test_bad_arguments(data, options, named):
    with pytest.raises(ttfill.InputError, match=named):
        ttfill.low_rank(data, **options)


def test_only_the_relaxed_form_takes_picks_off_the_nodes():
    with pytest.raises(ttfill.InputError, match="on the nodes"):
        ttfill.interpolate(scattered_picks(), method="low-rank", lam=1)
