from ttfill.kernels.lanes cimport lanes
from ttfill.kernels.runtime cimport Arena
from ttfill.kernels.sampled cimport Pattern


cdef class RowSystems:
    cdef Pattern pattern
    cdef Arena arena
    cdef Py_ssize_t rank
    cdef lanes* bands
    cdef double* scratch
