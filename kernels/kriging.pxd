from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.merging cimport Merging


cdef class Form:
    cdef readonly Py_ssize_t picks, size, iterations

    cdef bint suits(self, const double* extra) noexcept nogil
    cdef int solve(self, const double* values, const double* extra, double* field) except -1 nogil


cdef class Kriging(Compiled):
    cdef Merging merging
    cdef Form form
    cdef const Py_ssize_t[::1] place, source, station
    cdef double[::1] field
