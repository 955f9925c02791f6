from ttfill.kernels.lanes cimport lanes
from ttfill.kernels.runtime cimport Arena
from ttfill.kernels.sampled cimport Pattern


cdef class Curvature:
    cdef double[:, ::1] steps
    cdef double[:, ::1] changes  # of the gradient, over each step
    cdef double[::1] products    # of each step with its change
    cdef double[::1] alphas
    cdef Py_ssize_t pushed


cdef class RowSystems:
    cdef Pattern pattern
    cdef Arena arena
    cdef Py_ssize_t rank
    cdef lanes* bands
    cdef double* scratch
