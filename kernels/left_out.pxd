from ttfill.kernels.block_inverses cimport Inverses


cdef class LeftOut:
    cdef Inverses inverses
    cdef double trusted
    cdef double[::1] score, variance
    cdef double[:, ::1] scratch  # a row for each thread
    cdef const double* values
    cdef const double* extra

    cdef void run(self, const double* values, const double* extra) noexcept nogil


cdef inline double extra_variance(double score, double variance, double trusted) noexcept nogil:
    return variance * max((score / trusted) * (score / trusted) - 1, 0)
