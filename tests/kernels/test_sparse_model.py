"""Cokriging's kernels against dense algebra and against integrals along true circles."""

import pickle

import numpy as np
import pytest
from dense_model import crossings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ttfill.kernels.basis import Basis
from ttfill.kernels.columns import Columns
from ttfill.kernels.equations import Equations
from ttfill.kernels.gradients import Gradients
from ttfill.kernels.rows import LANES, Rows

CEILING = 2.0
EVENTS, COLUMNS = 40, 1500


def test_keys_are_numbered_as_they_first_come():
    keys = np.random.default_rng(0).integers(5000, size=20_000).astype(np.uint64) << np.uint64(40)
    columns, numbers = Columns(), {}
    found = np.concatenate([columns.add(part) for part in np.split(keys, 4)])
    assert_array_equal(found, [numbers.setdefault(key, len(numbers)) for key in keys.tolist()])
    again = pickle.loads(pickle.dumps(columns))
    assert_array_equal(again.find(keys), found)
    assert_array_equal(again.find(keys + np.uint64(7)), len(numbers) + 7)


def entries(ends, cell):
    """A ray's keys and values on one lattice of slowness."""
    basis = Basis([(0, 6, True, cell, 0.3, [])], CEILING)
    return basis.entries(np.array([[*ends, 1.0]]), np.zeros(1, np.uint8))[1:]


@pytest.mark.parametrize("cell", [1.6, 0.4])
def test_rays_overlap_as_true_integrals_along_circles_do(cell):
    rays = np.random.default_rng(0).random((6, 6)) * [1.5, 1.5, 0.6, 1.5, 1.5, 0.05]
    ours = [dict(zip(*entries(ends, cell), strict=True)) for ends in rays]
    true = [
        crossings(CEILING, *np.split(ends, 2), cell, 0.3, np.linspace(0, 1, 100)) for ends in rays
    ]
    found, expected = (
        np.array([[sum(a[key] * b.get(key, 0) for key in a) for a in each] for b in each])
        for each in (ours, true)
    )
    assert_allclose(found, expected, atol=0.1 * expected.diagonal().mean())


def test_a_delay_is_continuous_in_the_rays_ends():
    columns, weights, delays = Columns(), np.random.default_rng(0).normal(size=10_000), []
    for x in np.linspace(0, 2, 2001):
        keys, values = entries([0.2, 0.1, 0.5, x, 0.1, 0.0], 0.2)
        delays.append(values @ weights[columns.add(keys)])
    assert np.abs(np.diff(delays)).max() < 0.06 * np.std(delays)


@pytest.mark.parametrize(
    "ends", [[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0], [0, 0, -9, 1, 0, 0], [np.nan, 0, 1, 1, 0, 0]]
)
def test_rays_that_are_upright_empty_in_the_air_or_unplaced(ends):
    values = entries(ends, 0.4)[1]
    assert np.isfinite(values).all()
    assert len(values) == 0 if not np.any(ends) or np.isnan(ends[0]) else values.sum() > 0.5


@pytest.fixture(scope="module")
def case():
    """Random equations, whose rows share entries; and their dense weighted G and projection."""
    rng = np.random.default_rng(0)
    source = np.repeat(rng.permutation(EVENTS)[1:], rng.integers(1, 50, EVENTS - 1))
    repeated = (rng.random(len(source)) < 0.4) & (np.diff(source, prepend=-1) == 0)
    halves = sparse.random(2 * len(source), COLUMNS, 0.06, "lil", np.float32, rng)
    halves[2 * np.flatnonzero(repeated)] = 0
    halves = sparse.csr_array(halves)
    rows = Rows(
        halves.indptr.astype(np.int64),
        halves.indices,
        halves.data,
        repeated.view(np.uint8),
        COLUMNS,
    )
    leader = np.maximum.accumulate(np.arange(len(source)) * ~repeated)
    matrix = halves[2 * leader].toarray().astype(float) + halves[1::2].toarray()
    scale, root = rng.uniform(0.5, 2, (2, len(source)))
    slopes, deviations = rng.normal(size=(len(source), 4)), rng.random((EVENTS, 4)) * [3, 3, 0, 1]
    own = (source[:, None, None] == np.arange(EVENTS)[:, None]) * slopes[:, None] * deviations
    events = root[:, None] * own.reshape(len(source), -1)

    def equations(threads):
        made = Equations(rows, source, EVENTS, scale, slopes, threads)
        made.set_weights(root, deviations)
        return made

    projection = np.linalg.inv(np.eye(len(source)) + events @ events.T)
    return rows, matrix, equations, (root * scale)[:, None] * matrix, projection


def test_products(case):
    rows, matrix, equations, weighted, projection = case
    x, data = (np.random.default_rng(1).normal(size=(n, LANES)) for n in matrix.shape[::-1])
    assert_allclose(pickle.loads(pickle.dumps(rows)).times(x[:, 0].copy()), matrix @ x[:, 0])
    assert_allclose(rows.times_lanes(x.astype(np.float32)), matrix @ x, atol=1e-4)
    expected = projection @ (data - weighted @ x)
    assert_allclose(equations(2).left(data[:, 0].copy(), x[:, 0].copy())[0], expected[:, 0])
    wide = equations(2).left(data.astype(np.float32), x.astype(np.float32))[0]
    assert_allclose(wide, expected, atol=1e-3)


@pytest.mark.parametrize("wide", [False, True])
def test_conjugate_gradients_against_a_direct_solve_on_any_threads(case, wide):
    _, _, equations, weighted, projection = case
    rng, lanes, kind = np.random.default_rng(2), (LANES,) * wide, np.float32 if wide else float
    data, centre = (rng.normal(size=(n, *lanes)).astype(kind) for n in weighted.shape)
    precision, stiffness, answers = rng.uniform(50, 100, COLUMNS), np.resize([1, 3], LANES), []
    for threads in (1, 2):
        gradients, x = Gradients(equations(threads), wide), np.zeros_like(centre)
        gradients.start(x, data, precision, 1 / precision, centre, None, stiffness)
        for _ in range(60):
            gradients.step()
        answers.append(x.reshape(COLUMNS, -1))
    assert_array_equal(*answers)
    for lane in range(1 + wide):
        prior, own = stiffness[lane] * precision, (..., lane) if wide else ...
        system = weighted.T @ projection @ weighted + np.diag(prior)
        expected = np.linalg.solve(
            system, weighted.T @ projection @ data[own] + prior * centre[own]
        )
        assert_allclose(answers[0][:, lane], expected, atol=1e-4 if wide else 1e-10)


def test_arrays_that_do_not_fit_are_refused(case):
    rows, _, equations, weighted, _ = case
    starts, index, value, repeated, _ = rows.__reduce__()[1]
    with pytest.raises(ValueError, match="no sparse matrix"):
        Rows(starts, index, value, repeated, COLUMNS - 1)
    with pytest.raises(ValueError, match="wrong shape or type"):
        equations(1).left(np.zeros(len(weighted)), np.zeros(COLUMNS, np.float32))
    with pytest.raises(ValueError, match="not been started"):
        Gradients(equations(1), False).step()
