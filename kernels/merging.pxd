from ttfill.kernels.median_polish cimport MedianPolish


cdef class Merging:
    cdef readonly Py_ssize_t inputs, pairs
    cdef const Py_ssize_t[::1] row, first
    cdef const double[::1] weight, surplus
    cdef MedianPolish polish
    cdef double[::1] inflation, outlier_noise
    cdef double[::1] mean, value, extra

    cdef bint take(self, const double* residuals, bint plain) noexcept nogil
