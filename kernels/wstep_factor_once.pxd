from ttfill.kernels.grid_inverse cimport MirrorInverse
from ttfill.kernels.tridiagonal cimport Reduction
from ttfill.kernels.wstep cimport WStep

# The sources that share a vector, one to a lane.
ctypedef struct Pack:
    Reduction reduction
    double* gap       # Qᵀ(b − Aw(0))
    double* residual  # Qᵀ(b − Aw(λ))
    double[8] sums    # of `damp`; the rest keeps threads off each other's cache lines


cdef class FactoredStep(WStep):
    cdef MirrorInverse inverse
    cdef Pack* packs
    cdef Py_ssize_t pack_count, width, groups, scratch_size
    cdef double* scratch
    cdef const Py_ssize_t[::1] tile_in          # each slot; slot = pack × LANES + lane
    cdef const Py_ssize_t[::1] slot_of          # each pick
    cdef const Py_ssize_t[::1] by_station       # the picks, sorted by station
    cdef const Py_ssize_t[::1] station_start

    cdef double* thread_scratch(self, int thread) noexcept nogil
    cdef void couple_stations(self, Py_ssize_t first, double* fields) noexcept nogil
    cdef void load_group(self, Py_ssize_t first, double* fields) noexcept nogil
    cdef void begin_group(self, Py_ssize_t first, double* fields) noexcept nogil
    cdef void finish_group(self, Py_ssize_t first, double lam, double* fields) noexcept nogil
