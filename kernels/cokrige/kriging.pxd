from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.resolving cimport Resolver
from ttfill.kernels.rows cimport Rows


cdef class Kriging(Compiled):
    cdef Resolver resolver
    cdef double tolerance, tails
    cdef Py_ssize_t most
    # For each row.
    cdef const Py_ssize_t[::1] input, pick
    cdef const double[::1] merit, copies, noise, field, deviation, fitted
    cdef readonly double[::1] variance
    cdef double[::1] values, root, judged, miss, scratch
    # For each column.
    cdef readonly double[::1] weights
    cdef double[::1] trial, padded
    # For each query.
    cdef Rows queries
    cdef double scale
    cdef const Py_ssize_t[::1] source
    cdef const double[:, ::1] slopes
    cdef const double[::1] level

    cdef int judge(self, const double* residuals) except -1 nogil
    cdef void write_scores(self, double* scores, const double* clock) noexcept nogil
    cdef void renew_weights(self) noexcept nogil
