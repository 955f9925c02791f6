"""Where the tiles lie in the matrix and where the picks lie in the tiles."""

import numpy as np

from libc.math cimport sqrt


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
