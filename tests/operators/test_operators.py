import numpy as np
import pylops
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from problems import dense_laplacian, small_cube, tile_slices
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import lsqr

import ttfill
from ttfill.operators import Laplacian, Layout, Normal, Sampling, energy_order

SHAPES = [(1, 1), (1, 5), (5, 1), (2, 2), (2, 3), (3, 3), (4, 7), (7, 4), (6, 6), (9, 5)]
GRID = ttfill.Grid((10, 22, -3, 9), (2, 3))


def grid_of(ny, nx):
    return ttfill.Grid((0, 2 * (nx - 1), 0, 3 * (ny - 1)), (2, 3))


def off_grid(grid=GRID, picks=40):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(*grid.region[:2], picks), rng.uniform(*grid.region[2:], picks)
    return rng.integers(3, size=picks), x, y, rng.uniform(0.5, 2, picks)


def unband(band):
    size, width = band.shape
    lower = sum(np.diag(band[k:, width - 1 - k], -k) for k in range(min(width, size)))
    return lower + np.tril(lower, -1).T


@pytest.mark.parametrize("shape", SHAPES)
def test_laplacian_in_every_form(shape):
    laplacian, dense = Laplacian(grid_of(*shape)), dense_laplacian(*shape, 2, 3)
    identity = np.eye(len(dense))
    assert_allclose(laplacian @ identity, dense, atol=1e-15)
    assert_allclose(laplacian.T @ identity, dense.T, atol=1e-15)
    assert_allclose(laplacian.tile().toarray(), dense, atol=1e-15)
    assert_allclose(unband(laplacian.band()), dense.T @ dense, atol=1e-15)
    folded = np.sort(
        np.concatenate([np.linalg.eigvalsh(unband(b)) for b in laplacian.mirror_bands()])
    )
    # An odd side pads its odd part with a node that stays zero, and adds eigenvalues of its own.
    assert np.abs(np.linalg.eigvalsh(dense.T @ dense)[:, None] - folded).min(axis=1).max() < 1e-14


def test_laplacian_on_the_papers_grid():
    grid = ttfill.Grid((70, 165, 70, 165), 5)
    laplacian, (x, y) = Laplacian(grid), grid.nodes()
    assert laplacian.tile()[[210], [210]] == pytest.approx(-4 * 0.002)
    assert_allclose(laplacian @ np.column_stack([x**0, x, y, x * y]), 0, atol=1e-12)
    assert scipy.linalg.null_space(laplacian.tile().toarray()).shape[1] == 4


def test_sampling_is_bilinear_and_weighted():
    source, x, y, uncertainty = off_grid()
    cube = np.random.default_rng(1).normal(size=(3, *GRID.shape))
    each = RegularGridInterpolator((range(3), GRID.y, GRID.x), cube)((source, y, x))
    assert_allclose(Sampling(GRID, 3, source, x, y, uncertainty) @ cube.ravel(), each / uncertainty)


def test_sampling_on_nodes_is_a_mask():
    sampling = Sampling(GRID, 2, [1, 0], [22, 12], [9, -3])
    assert_array_equal(sampling.matrix.indices, [2 * GRID.size - 1, 1])
    assert_array_equal(sampling.matrix.data, [1, 1])


@pytest.mark.parametrize("shape", SHAPES)
def test_normal_product(shape):
    grid = grid_of(*shape)
    sampling = Sampling(grid, 3, *off_grid(grid))
    a, rough = sampling.matrix.toarray(), np.kron(np.eye(3), dense_laplacian(*shape, 2, 3))
    identity = np.eye(3 * grid.size)
    expected = 2 * a.T @ a + rough.T @ rough / 0.01 + identity / 4
    assert_allclose(Normal(sampling, lam=2, gamma=0.01, eta=4) @ identity, expected, atol=1e-12)


@pytest.mark.parametrize("matricisation", ["tessellated", "receivers-by-sources"])
@pytest.mark.parametrize("sources", [1, 2, 5, 9, 11])
def test_layout(sources, matricisation):
    cube = small_cube((sources, 3, 4), observed=1)
    order = energy_order(np.repeat(range(sources), 12), cube.ravel(), sources)
    layout = Layout(order, (3, 4), matricisation)
    shape, tiles = tile_slices(cube, matricisation)
    expected = np.zeros(shape)
    for field, tile in zip(cube, tiles, strict=False):
        expected[tile] = field.T if matricisation == "tessellated" else field.reshape(-1, 1)
    assert_array_equal(layout.to_matrix(cube), expected)
    assert_array_equal(layout.to_cube(expected), cube)


def test_a_source_of_zeros_goes_before_one_without_picks():
    assert_array_equal(energy_order([1, 2, 2], [0.0, -3.0, 1.0], 3), [2, 1, 0])


@pytest.mark.parametrize("name", ["laplacian", "sampling", "normal", "layout"])
def test_adjoints_through_pylops(name):
    sampling = Sampling(GRID, 3, *off_grid())
    operator = {
        "laplacian": Laplacian(GRID, 3),
        "sampling": sampling,
        "normal": Normal(sampling, lam=1, gamma=1),
        "layout": Layout([2, 0, 1], GRID.shape).as_operator(),
    }[name]
    assert pylops.utils.dottest(pylops.aslinearoperator(operator), rtol=1e-10)


def test_lsqr_takes_the_operators():
    sampling = Sampling(GRID, 3, *off_grid())
    b = np.arange(40.0)
    expected = np.linalg.pinv(sampling.matrix.toarray()) @ b
    assert_allclose(lsqr(sampling, b, atol=0, btol=0, iter_lim=5000)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: Sampling(GRID, 1, [0], [99], [0]), "inside the grid"),
        (lambda: Sampling(GRID, 1, [1], [12], [0]), "source"),
        (lambda: Sampling(GRID, 1, [0], [np.nan], [0]), "x must be finite"),
        (lambda: Sampling(GRID, 1, [0], [12], [0], [0]), "uncertainty"),
        (lambda: Sampling(GRID, 1, [], [], []), "no picks"),
        (lambda: Layout([0, 0], (2, 2)), "order"),
        (lambda: Layout([0], (2, 2)).to_matrix(np.ones((1, 3, 2))), "cube"),
        (lambda: ttfill.Grid((1, 0, 0, 1), 1), "region"),
        (lambda: ttfill.Grid((0, np.inf, 0, 1), 1), "region"),
        (lambda: ttfill.Grid((0, 1, 0, 1), 0), "spacing"),
    ],
)
def test_bad_arguments(build, named):
    with pytest.raises(ttfill.InputError, match=named):
        build()


def test_grid_covers_a_region_that_is_no_multiple_of_the_spacing():
    assert_array_equal(ttfill.Grid((0, 11, 0, 0.3), (5, 0.1)).x, [0, 5, 10, 15])
    assert ttfill.Grid((0, 11, 0, 0.3), (5, 0.1)).shape == (4, 4)
