from ttfill.kernels.equations cimport Equations
from ttfill.kernels.gradients cimport Gradients


cdef class Resolver:
    cdef Equations equations
    cdef Gradients gradients
    # Of the first solve.
    cdef const double[::1] first, level, first_weights, precision, preconditioner
    cdef const double[:, ::1] first_shifts, force, prior, freedom
    cdef const unsigned char[::1] given
    cdef double sensitivity
    # Of the last.
    cdef double scale, constant
    cdef double[::1] root, data, left
    cdef double[:, ::1] deviations, shifts
    cdef Py_ssize_t iterations

    cdef int solve(
        self, const double* values, const double* root, double* weights, double tolerance,
        Py_ssize_t most, bint free,
    ) except -1 nogil
    cdef double begin(self, double* weights) noexcept nogil
