"""Calling the kernels from Numba and from Cython."""

import ctypes
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import scattered_picks

import ttfill
from ttfill import jit
from ttfill.operators import Normal, Sampling

PICKS, GRID = scattered_picks(), ttfill.Grid((0, 50, 0, 40), 5)
RNG = np.random.default_rng(0)


@numba.njit(nogil=True)
def call(compiled, values, out):
    return compiled.call(values, out)


@numba.njit(nogil=True)
def screen(compiled, values, out, scores):
    return compiled.reweigh(values), compiled.call(values, out), compiled.scores(scores)


def twins(**options):
    return [ttfill.prepare(PICKS, GRID, **options) for _ in range(2)]


@pytest.mark.parametrize("method", ["smooth", "cokrige"])
def test_scores_and_weights_in_numba(method):
    ours, theirs = twins(method=method, at="picks")
    values = PICKS.residual + (np.arange(len(PICKS)) == 3)
    out, scores = np.zeros((2, len(PICKS)))
    assert screen(theirs.compiled, values, out, scores) == (jit.Status.DONE,) * 3
    assert_array_equal(out, ours.solve(values, reweigh=True))
    assert_array_equal(scores, ours.scores)
    assert screen(theirs.compiled, values[1:], out, scores[1:]) == (jit.Status.WRONG_SIZE,) * 3


@numba.njit(nogil=True)
def solve_some(compiled, values, out, use):
    return compiled.reweigh(values, use), compiled.call(values, out, use=use)


@pytest.mark.parametrize("method", ["smooth", "cokrige"])
def test_picks_that_sit_out_in_numba(method):
    ours, theirs = twins(method=method, at="picks")
    use, out = np.arange(len(PICKS)) % 10 != 3, np.zeros(len(PICKS))
    values = np.where(use, PICKS.residual, np.nan)
    assert solve_some(theirs.compiled, values, out, use) == (jit.Status.DONE,) * 2
    assert_array_equal(out, ours.solve(values, reweigh=True, use=use))
    for flags, status in (use[1:], "WRONG_SIZE"), (~use, "NOT_FINITE"), (use & ~use, "BAD_INPUT"):
        assert solve_some(theirs.compiled, values, out, flags) == (jit.Status[status],) * 2
    with pytest.raises(numba.TypingError, match="array of bool"):
        solve_some(theirs.compiled, values, out, use.astype(int))


@pytest.mark.parametrize("method", ["relax", "cokrige"])
def test_a_solve_needs_no_gil(method):
    """The other thread can only finish while this one holds the GIL and waits for it."""

    @numba.njit(nogil=True)
    def solve_when_told(compiled, values, out, flags, read):
        while not read(flags.ctypes):
            pass
        for step in range(300):
            compiled.call(values * (1 + step % 2), out)
        flags[1] = 1

    @numba.njit
    def tell_and_wait(flags, read, clock):
        flags[0], start = 1, clock(0)
        while not read(flags[1:].ctypes) and clock(0) < start + 60:
            pass
        return flags[1]

    # Calls that the compiler cannot see through, so that each turn reads the flag anew.
    libc, solver = ctypes.CDLL(None), ttfill.prepare(PICKS, GRID, method=method)
    read = ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p)(("strlen", libc))
    clock = ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_long)(("time", libc))
    arguments = solver.compiled, PICKS.residual, np.empty(solver.shape)
    solve_when_told(*arguments, ready := np.array([1, 0]), read)
    tell_and_wait(ready, read, clock)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solve_when_told, *arguments, flags := np.zeros(2, int), read)
        time.sleep(0.5)
        assert tell_and_wait(flags, read, clock)


@pytest.mark.parametrize("method", ["relax", "smooth", "cokrige"])
@pytest.mark.parametrize("at", [None, "picks"])
def test_a_prepared_solve_in_numba(method, at):
    ours, theirs = twins(method=method, at=at)
    out, values = np.zeros(ours.shape), 1.2 * PICKS.residual
    assert call(theirs.compiled, values, out) == jit.Status.DONE
    assert_array_equal(out, ours.solve(values))
    assert call(theirs.compiled, values[1:], out) == jit.Status.WRONG_SIZE
    assert call(theirs.compiled, values * np.inf, out) == jit.Status.NOT_FINITE
    with pytest.raises(numba.TypingError, match="float64 arrays in C order"):
        call(theirs.compiled, values, out[::-1])


def test_the_normal_product_in_numba():
    sampling = Sampling(GRID, 6, PICKS.source_index, PICKS.x, PICKS.y)
    w, out = RNG.normal(size=(2, sampling.shape[1]))
    call(Normal(sampling, lam=2, eta=4).compiled, w, out)
    assert_allclose(out, 2 * (sampling.T @ (sampling @ w)) + w / 4)


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("reach", [0, 3, 11])
def test_band_solve(imaginary, reach):
    lower = np.triu(
        np.tril(RNG.normal(size=(12, 12)) + imaginary * RNG.normal(size=(12, 12))), -reach
    )
    matrix, x = lower + lower.T + 20 * np.eye(12), RNG.normal(size=12)
    band = np.column_stack([np.pad(np.diag(matrix, -k), (k, 0)) for k in range(reach, -1, -1)])
    assert_allclose(jit.band_solve(band, x), np.linalg.solve(matrix, x))


def test_sampled_kernels_and_root_finder():
    @numba.njit
    def both(start, column, values, left, right):
        return jit.sampled_product(start, column, left, right), jit.sampled_adjoint(
            start, column, values, right
        )

    sparse = sp.random(9, 7, 0.3, "csr", random_state=0)
    left, right = RNG.normal(size=(9, 21)), RNG.normal(size=(7, 21))
    product, adjoint = both(sparse.indptr, sparse.indices, sparse.data, left, right)
    assert_allclose(product, (left @ right.T)[sparse.nonzero()])
    assert_allclose(adjoint, sparse @ right)
    assert product @ sparse.data == pytest.approx(np.vdot(left, adjoint))
    assert jit.multiplier(np.array([3.0, 4.0]), np.ones(2), 1.0, 1e9) == pytest.approx(4)
    with pytest.raises(ValueError, match="out of range"):
        jit.sampled_product(sparse.indptr, sparse.indices + 5, left, right)


def test_malformed_patterns_are_refused():
    left, right = np.ones((1, 3)), np.ones((2, 3))
    with pytest.raises(ValueError, match="whole numbers"):
        jit.sampled_product(np.array([0, 1]), np.array([np.nan]), left, right)
    with pytest.raises(ValueError, match="differ"):
        jit.sampled_adjoint(np.array([0, 9]), np.zeros(9, int), np.ones((9, 0)), right)


def test_a_cython_extension(tmp_path):
    examples = Path(__file__).parents[2] / "examples" / "cython"
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"],
        cwd=tmp_path,
        check=True,
        env=os.environ | {"CFLAGS": "-O0"},
    )
    sys.path.insert(0, str(tmp_path))
    try:
        import inner_loop
    finally:
        sys.path.pop(0)
    residuals = np.outer([1.1, 0.9], PICKS.residual)
    for ours, theirs in (twins(method="relax", sigma=8), twins(at="picks")):
        cubes = inner_loop.fill_each(theirs.compiled, residuals)
        assert_array_equal(cubes, [ours.solve(row).ravel() for row in residuals])
    assert_allclose(inner_loop.solve_band([[0, 2], [1, 3]], [3, 4]), [1, 1])
