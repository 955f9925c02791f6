cdef class Merging:
    cdef readonly Py_ssize_t inputs, pairs
    cdef const Py_ssize_t[::1] row, first
    cdef const Py_ssize_t[::1] shift_start, shifted
    cdef const double[::1] first_value
    cdef double constant
    cdef double[::1] share, extra
    cdef double[::1] mean, value, shift, scratch

    cdef bint take(self, const double* residuals, const double* share) noexcept nogil
