from ttfill.kernels.grid_inverse cimport PARTS, MirrorInverse
from ttfill.kernels.tridiagonal cimport Reduction
from ttfill.kernels.wstep cimport WStep

# The sources that share a vector, one to a lane.
ctypedef struct Pack:
    Reduction reduction
    double* gap       # Qᵀ(b − Aw(0))
    double* residual  # Qᵀ(b − Aw(λ))
    double[8] sums    # of `damp`; the rest keeps threads off each other's cache lines

# One node that a station reads, in the four parts of a field.
ctypedef struct Tap:
    Py_ssize_t at
    double[PARTS] weight


cdef class FactoredStep(WStep):
    cdef MirrorInverse inverse
    cdef Pack* packs
    cdef Tap* taps
    cdef Py_ssize_t pack_count, width, groups, scratch_size, part_size
    cdef double* scratch
    cdef const Py_ssize_t[::1] tile_in          # each slot; slot = pack × LANES + lane
    cdef const Py_ssize_t[::1] slot_of          # each pick
    cdef const Py_ssize_t[::1] by_station       # the picks, sorted by station
    cdef const Py_ssize_t[::1] station_start
    cdef double trial                           # the λ that the threads work on
    cdef bint begun                             # whether the gaps are those of today's d and b
