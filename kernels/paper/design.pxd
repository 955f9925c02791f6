from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.runtime cimport Arena


cdef class Design:
    cdef readonly Py_ssize_t nx, ny, nodes, sources, tiles, picks, stations, taps
    cdef readonly Py_ssize_t rows, columns, column_step, size, tile_step
    cdef readonly double x_weight, y_weight
    cdef const Py_ssize_t[::1] origin   # of each tile in the matrix
    cdef const Py_ssize_t[::1] start    # of each tile's picks, which are sorted by source
    cdef const Py_ssize_t[::1] order    # where each pick stands in the caller's arrays
    cdef const Py_ssize_t[::1] station
    cdef const double[::1] weight
    cdef const Py_ssize_t[:, ::1] node  # the nodes that each station reads
    cdef const Py_ssize_t[:, ::1] cell  # the same, as offsets from a tile's origin
    cdef const double[:, ::1] tap

    cdef void load(
        self, Py_ssize_t tile, const double* matrix, double scale, double* field, Py_ssize_t step
    ) noexcept nogil
    cdef void store(
        self, Py_ssize_t tile, const double* field, Py_ssize_t step, double* matrix
    ) noexcept nogil
    cdef double residual(self, const double* matrix, const double* b, double* out) noexcept nogil


# A field is one tile's nodes, `step` doubles apart, so that several fields can interleave.

cdef inline double sample(
    Design design, Py_ssize_t pick, const double* field, Py_ssize_t step
) noexcept nogil:
    """One row of A times a field."""
    cdef Py_ssize_t k, station = design.station[pick]
    cdef double total = 0
    for k in range(design.taps):
        total += design.tap[station, k] * field[design.node[station, k] * step]
    return design.weight[pick] * total


cdef inline void spread(
    Design design, Py_ssize_t pick, double value, double* field, Py_ssize_t step
) noexcept nogil:
    """Add `value` times one row of A to a field."""
    cdef Py_ssize_t k, station = design.station[pick]
    for k in range(design.taps):
        field[design.node[station, k] * step] += (
            value * design.weight[pick] * design.tap[station, k]
        )


cdef inline double sample_tile(Design design, Py_ssize_t pick, const double* tile) noexcept nogil:
    """One row of A times a tile that stays where it is in the matrix."""
    cdef Py_ssize_t k, station = design.station[pick]
    cdef double total = 0
    for k in range(design.taps):
        total += design.tap[station, k] * tile[design.cell[station, k]]
    return design.weight[pick] * total


cdef class NormalProduct(Compiled):
    cdef Design design
    cdef Arena arena
    cdef double lam, smoothing, coupling
    cdef int threads
    cdef double* scratch
    cdef const double* w  # of the product that is under way
    cdef double* out

    cdef void product(self, const double* w, double* out) noexcept nogil
