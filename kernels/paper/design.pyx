"""Where the tiles lie in the matrix and the picks in the tiles, and a product with that layout.

The product is (λAᵀA + LᵀL/γ + I/η)w, which needs no matrix.
"""

import numpy as np

from libc.math cimport sqrt

from ttfill.kernels.compiled cimport DONE
from ttfill.kernels.lanes cimport vectorised
from ttfill.kernels.runtime cimport Task, share_out, team


cdef class Design:
    """The compiled view of a `Layout`, a `Sampling` and a `Laplacian` on one grid.

    The matrix is column-major, with columns `column_step` apart. Within a tile, x is contiguous
    and rows of the grid are `tile_step` apart.
    """

    def __cinit__(self, layout, sampling, laplacian):
        self.ny, self.nx = layout.grid_shape
        self.rows, self.columns = layout.shape
        self.column_step, self.tile_step = layout.column_step, layout.tile_step
        self.nodes, self.size = self.nx * self.ny, self.columns * self.column_step
        self.origin = layout.origins()
        self.sources, self.tiles = len(layout.order), self.origin.shape[0]
        if sampling.shape[1] != self.sources * self.nodes:
            raise ValueError("the sampling and the layout are for different cubes")
        self.x_weight, self.y_weight = laplacian.weights

        order = np.argsort(sampling.source, kind="stable")
        self.order, self.picks = order, len(order)
        self.start = np.searchsorted(sampling.source[order], np.arange(self.tiles + 1))
        self.station, self.weight = sampling.station[order], sampling.weight[order]
        self.stations, self.taps = sampling.nodes.shape
        self.node, self.tap = sampling.nodes, sampling.taps
        self.cell = sampling.nodes // self.nx * self.tile_step + sampling.nodes % self.nx

    @property
    def counts(self):
        """The number of picks in each tile."""
        return np.diff(self.start)

    cdef void load(
        self, Py_ssize_t tile, const double* matrix, double scale, double* field, Py_ssize_t step
    ) noexcept nogil:
        cdef Py_ssize_t x, y, nx = self.nx
        cdef const double* row
        for y in range(self.ny):
            row = matrix + self.origin[tile] + y * self.tile_step
            for x in range(nx):
                field[(y * nx + x) * step] = scale * row[x]

    cdef void store(
        self, Py_ssize_t tile, const double* field, Py_ssize_t step, double* matrix
    ) noexcept nogil:
        cdef Py_ssize_t x, y, nx = self.nx
        cdef double* row
        for y in range(self.ny):
            row = matrix + self.origin[tile] + y * self.tile_step
            for x in range(nx):
                row[x] = field[(y * nx + x) * step]

    cdef double residual(self, const double* matrix, const double* b, double* out) noexcept nogil:
        """out = b − A·matrix; returns its norm."""
        cdef Py_ssize_t tile, pick
        cdef double square = 0
        for tile in range(self.sources):
            for pick in range(self.start[tile], self.start[tile + 1]):
                out[pick] = b[pick] - sample_tile(self, pick, matrix + self.origin[tile])
                square += out[pick] * out[pick]
        return sqrt(square)


cdef inline void curvature(Design design, const double* tile, double* out) noexcept nogil:
    """out = L·tile, as a contiguous field. A second difference is omitted at its axis's ends."""
    cdef Py_ssize_t x, y, nx = design.nx, step = design.tile_step
    cdef double along = design.x_weight, across = design.y_weight
    for y in range(design.ny):
        if 0 < y < design.ny - 1:
            for x in range(nx):
                out[x] = across * (tile[x - step] - 2 * tile[x] + tile[x + step])
        else:
            for x in range(nx):
                out[x] = 0
        for x in range(1, nx - 1):
            out[x] += along * (tile[x - 1] - 2 * tile[x] + tile[x + 1])
        tile += step
        out += nx


cdef vectorised smooth_part(
    NormalProduct self, const double* tile, double* bend, double* out
) noexcept nogil:
    cdef Py_ssize_t x, y, nx = self.design.nx, ny = self.design.ny
    cdef double along = self.smoothing * self.design.x_weight, coupling = self.coupling
    cdef double across = self.smoothing * self.design.y_weight, above, level, below
    cdef const double* up
    cdef const double* down
    cdef double* inner = bend + nx * ny + 1  # one row without its ends, between two zeros
    curvature(self.design, tile, bend)
    for y in range(ny):
        above = across if y >= 2 else 0
        level = -2 * across if 0 < y < ny - 1 else 0
        below = across if y < ny - 2 else 0
        up, down = bend - nx if y >= 2 else bend, bend + nx if y < ny - 2 else bend
        for x in range(1, nx - 1):
            inner[x] = along * bend[x]
        for x in range(nx):
            out[x] = coupling * tile[x] + above * up[x] + level * bend[x] + below * down[x]
        for x in range(nx):
            out[x] += inner[x - 1] - 2 * inner[x] + inner[x + 1]
        tile += self.design.tile_step
        out += self.design.tile_step
        bend += nx


cdef void add_data_part(
    Design design, double lam, Py_ssize_t tile, const double* w, double* out
) noexcept nogil:
    cdef Py_ssize_t pick, k, station
    cdef double pull
    for pick in range(design.start[tile], design.start[tile + 1]):
        pull = lam * design.weight[pick] * sample_tile(design, pick, w)
        station = design.station[pick]
        for k in range(design.taps):
            out[design.cell[station, k]] += pull * design.tap[station, k]


cdef inline Py_ssize_t scratch_size(Design design) noexcept nogil:
    return design.nodes + design.nx + 16


cdef class NormalProduct(Compiled):
    """`smoothing` is 1/γ and `coupling` is 1/η. Padding in the output is left as it is."""

    def __cinit__(
        self, Design design not None, double lam, double smoothing, double coupling, int threads
    ):
        self.design, self.threads = design, team(threads)
        self.lam, self.smoothing, self.coupling = lam, smoothing, coupling
        self.inputs = self.outputs = design.size
        self.arena = Arena()
        self.scratch = self.arena.doubles(self.threads * scratch_size(design))

    cdef void product(self, const double* w, double* out) noexcept nogil:
        self.w, self.out = w, out
        share_out(<Task>multiply_tile, <void*>self, self.design.tiles, self.threads)

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        self.product(x, out)
        return DONE


cdef void multiply_tile(NormalProduct self, Py_ssize_t tile, int thread) noexcept nogil:
    cdef Py_ssize_t at = self.design.origin[tile]
    smooth_part(self, self.w + at, self.scratch + thread * scratch_size(self.design), self.out + at)
    add_data_part(self.design, self.lam, tile, self.w + at, self.out + at)
