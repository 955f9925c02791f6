"""Small seeded problems, and the paper's operators written out densely and independently."""

import math

import numpy as np

import ttfill


def small_cube(shape=(4, 5, 6), observed=0.5, seed=0):
    """Smooth fields with noise, and NaN where there is no pick."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape[1:])
    modes = np.array([np.sin(x / 2 + y / 3), np.cos(y / 2) * x / 4])
    cube = np.tensordot(rng.normal(size=(shape[0], 2)), modes, 1) + rng.normal(0, 0.05, shape)
    return np.where(rng.random(shape) < observed, cube, np.nan)


def scattered_picks(sources=6, stations=25, seed=0, **changes):
    """Off-grid picks in a 50 × 40 box, with every optional column."""
    rng = np.random.default_rng(seed)
    source, station = np.nonzero(rng.random((sources, stations)) < 0.75)
    at = (rng.random((stations, 3)) * [50, 40, 2])[station]
    origin = (rng.random((sources, 3)) * [50, 40, 15])[source]
    uncertainty = rng.uniform(0.02, 0.06, len(source))
    signal = 0.3 * np.sin(at[:, 0] / 12 + origin[:, 0] / 30) * np.cos(at[:, 1] / 15)
    columns = {
        "source": np.char.add("e", source.astype(str)),
        "station": np.char.add("s", station.astype(str)),
        **dict(zip(("x", "y", "elevation"), at.T, strict=True)),
        **dict(zip(("source_x", "source_y", "source_depth"), origin.T, strict=True)),
        "residual": signal + rng.normal(0, uncertainty),
        "uncertainty": uncertainty,
    }
    return ttfill.Picks(**columns | changes)


def dense_laplacian(ny, nx, dx=1.0, dy=1.0):
    matrix = np.zeros((ny, nx, ny, nx))
    for y, x in np.ndindex(ny, nx):
        if 0 < x < nx - 1:
            matrix[y, x, y, x - 1 : x + 2] += np.array([1, -2, 1]) / dx**2
        if 0 < y < ny - 1:
            matrix[y, x, y - 1 : y + 2, x] += np.array([1, -2, 1]) / dy**2
    return matrix.reshape(ny * nx, -1) / math.sqrt(ny * nx)


def tile_slices(cube, matricisation="tessellated"):
    """The matrix's shape, and the slices of every tile: the sources' first, in their own order."""
    count, ny, nx = cube.shape
    energy = [np.max(np.abs(tile[~np.isnan(tile)]), initial=-1) for tile in cube]
    slots = list(np.argsort(np.argsort(np.negative(energy), kind="stable")))
    if matricisation != "tessellated":
        return (ny * nx, count), [(slice(None), slice(slot, slot + 1)) for slot in slots]
    down = math.ceil(math.sqrt(count))
    across = math.ceil(count / down)
    corners = [(s % down * nx, s // down * ny) for s in slots + list(range(count, down * across))]
    return (down * nx, across * ny), [(slice(i, i + nx), slice(j, j + ny)) for i, j in corners]


class Convex:
    """The matrix of a cube as a CVXPY variable, with its misfit vector and its roughness."""

    def __init__(self, cube, spacing=(1.0, 1.0), uncertainty=1.0, matricisation="tessellated"):
        import cvxpy as cp

        shape, tiles = tile_slices(cube, matricisation)
        self.matrix = cp.Variable(shape)
        fields = [cp.vec(self.matrix[tile], order="F") for tile in tiles]
        laplacian = dense_laplacian(*cube.shape[1:], *spacing)
        self.roughness = sum(cp.sum_squares(laplacian @ field) for field in fields)
        self.cube = cp.hstack(fields[: len(cube)])
        seen = np.flatnonzero(~np.isnan(cube))
        scale = np.broadcast_to(uncertainty, cube.shape).ravel()[seen]
        self.residual = cp.multiply(1 / scale, self.cube[seen] - cube.ravel()[seen])


def optimum(objective, *constraints):
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    value = problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return value


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
