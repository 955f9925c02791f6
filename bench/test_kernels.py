"""Each kernel on one thread, beside the fastest equivalent in NumPy, SciPy or CHOLMOD."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from measure import timed
from threadpoolctl import threadpool_limits

import ttfill
from ttfill._data.canonical_order import CanonicalOrder
from ttfill._methods.cokrige.interface import screened
from ttfill._methods.paper.problem import Problem
from ttfill.kernels.lbfgs import Curvature
from ttfill.kernels.rootfind import multiplier
from ttfill.kernels.sampled import Pattern
from ttfill.kernels.wstep import RefactoredStep
from ttfill.kernels.wstep_factor_once import FactoredStep

GAMMA, LAM = 1 / 774_400, 20.0


@pytest.fixture(scope="module")
def problem(paper):
    observations = CanonicalOrder(paper[0]).observations.replace(uncertainty=None)
    return Problem(observations, paper[1], "receivers-by-sources", 1, np.arange(64))


@pytest.fixture
def race(fastest, tables):
    def run(name, ours, peers, rounds=50, within=1e-9):
        with threadpool_limits(1):
            time, answer = fastest(ours, rounds)
            runs = {label: timed(peer, rounds) for label, peer in peers.items()}
        for _, expected in runs.values():
            np.testing.assert_allclose(answer, expected, rtol=1e-6, atol=within)
        best = min(runs, key=lambda label: runs[label][0])
        detail = f"{time * 1e6:,.0f} µs against {best}"
        tables["kernels"].judge(
            name[0].upper() + name[1:], runs[best][0] / time, "×", least=1, detail=detail
        )

    return run


def system(problem, lam):
    tile, a = problem.laplacian.tile(), problem.sampling.matrix
    return sp.csr_array(
        sp.kron(sp.identity(64), tile.T @ tile / GAMMA + sp.identity(400)) + lam * a.T @ a
    )


def upper_band(matrix, reach=40):
    return np.array([np.pad(matrix.diagonal(k), (k, 0)) for k in range(reach, -1, -1)])


def test_masked_laplacian_product(problem, race):
    w, matrix = np.random.default_rng(0).normal(size=64 * 400), system(problem, LAM)
    normal = ttfill.operators.Normal(problem.sampling, lam=LAM, gamma=GAMMA, eta=1, threads=1)
    diagonals = matrix.todia()
    peers = {"SciPy CSR": lambda: matrix @ w, "SciPy DIA": lambda: diagonals @ w}
    race("masked Laplacian product", lambda: normal.matvec(w), peers, 300)


@pytest.mark.parametrize("slope", [False, True], ids=["real", "complex"])
def test_refactor_and_solve(problem, race, slope):
    from sksparse.cholmod import analyze

    step = RefactoredStep(problem.design, 1 / GAMMA, 1, problem.laplacian.band())
    a, d, lam = problem.sampling.matrix, np.zeros(64 * 400), LAM + (1e-20j if slope else 0)
    matrix, pull = system(problem, lam), lam * (a.T @ problem.b)
    band = upper_band(matrix)
    if slope:
        both = np.vstack([band, [np.pad(matrix.diagonal(-k), (0, k)) for k in range(1, 41)]])

        def lapack():
            residual = (
                a @ scipy.linalg.solve_banded((40, 40), both, pull, check_finite=False) - problem.b
            )
            return np.sqrt(residual @ residual).imag / lam.imag

        ours = lambda: step.run(d, problem.b, 1, lam=LAM, slope=True)[2]  # noqa: E731
        race("complex band LDLᵀ and complex step", ours, {"LAPACK zgbsv": lapack}, 5)
    else:
        matrix = sp.csc_matrix(matrix)
        factor = analyze(matrix)
        peers = {
            "LAPACK dpbsv": lambda: scipy.linalg.solveh_banded(band, pull, check_finite=False),
            "CHOLMOD": lambda: factor.cholesky_inplace(matrix) or factor(pull),
        }
        race("real band LDLᵀ and solve", lambda: step.run(d, problem.b, 1, lam=LAM)[0], peers, 10)


def test_factor_once_step(problem, race):
    step = FactoredStep(problem.design, 1 / GAMMA, 1, problem.mirror_bands)
    d = np.random.default_rng(0).normal(size=(64, 400))
    inverse, a = np.linalg.inv(system(problem, 0)[:400, :400].toarray()), problem.sampling.matrix
    rows = [a[problem.sampling.source == s][:, 400 * s : 400 * (s + 1)] for s in range(64)]
    values, vectors = zip(*(np.linalg.eigh(r @ inverse @ r.T) for r in rows), strict=True)
    gain, v = np.concatenate(values), sp.block_diag(vectors, format="csr")

    def numpy():
        free = (d @ inverse).ravel()
        pull = v @ (LAM * (v.T @ (problem.b - a @ free)) / (1 + LAM * gain))
        return free + ((a.T @ pull).reshape(64, 400) @ inverse).ravel()

    race(
        "factor-once W step",
        lambda: step.run(d.ravel(), problem.b, 1, lam=LAM)[0],
        {"NumPy": numpy},
    )


@pytest.mark.parametrize("kind", ["product", "adjoint"])
def test_sampled(race, kind):
    rng = np.random.default_rng(0)
    sparse = sp.random(2000, 2000, 0.02, "csr", random_state=0)
    left, right = rng.normal(size=(2, 2000, 40))
    pattern = Pattern(sparse.indptr.astype(np.intp), sparse.indices, 2000, 1)
    if kind == "product":
        i, j = sparse.nonzero()
        peers = {
            "einsum": lambda: np.einsum("ik,ik->i", left[i], right[j]),
            "BLAS": lambda: (left @ right.T)[i, j],
        }
        race("LRᵀ on sampled entries", lambda: pattern.product(left, right), peers, 20)
    else:
        peers = {"SciPy CSR": lambda: sparse @ right}
        race("its adjoint", lambda: pattern.adjoint(sparse.data, right), peers)


def test_root_finder(race):
    gap, gain = np.random.default_rng(0).random((2, 3842))

    def excess(lam):
        damped = gap / (1 + lam * gain)
        misfit = np.linalg.norm(damped)
        return 1 / misfit - 1 / 3.7, damped @ (damped * gain / (1 + lam * gain)) / misfit**3

    newton = {"x0": 0.0, "fprime": True, "method": "newton", "xtol": 1e-9}
    peers = {"SciPy Newton": lambda: scipy.optimize.root_scalar(excess, **newton).root}
    race("root finder", lambda: multiplier(gap, gain, 3.7, 0, 1e12), peers)


def test_two_loop_recursion(race):
    rng = np.random.default_rng(0)
    steps, gradient = rng.normal(size=(8, 12_800)), rng.normal(size=12_800)
    changes = steps * rng.uniform(1, 2, 12_800)
    curvature = Curvature(12_800, 8)
    for pair in zip(steps, changes, strict=True):
        curvature.push(*pair)

    def ours():
        curvature.unwind(q := gradient.copy())
        curvature.rewind(q)
        return q

    inverse = scipy.optimize.LbfgsInvHessProduct(steps, changes)
    race("two-loop recursion", ours, {"SciPy": lambda: inverse.matvec(gradient)})


def test_the_product_with_g(field, race):
    model = screened(CanonicalOrder(field).observations, 1)
    rows = model.problem(np.arange(len(model.survey)), 1).rows
    starts, index, value, *_ = rows.__reduce__()[
        1
    ]  # with one wave and no repeats, rows share nothing
    matrix = sp.csr_array((value, index, starts[::2].astype(np.int32)))
    x = np.random.default_rng(0).normal(size=(rows.columns, 16)).astype(np.float32)
    peers = {"SciPy CSR": lambda: matrix @ x}
    race("G times sixteen vectors", lambda: rows.times_lanes(x), peers, within=1e-4)
