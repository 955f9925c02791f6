from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.kriging cimport Kriging
from ttfill.kernels.screen cimport Screen


cdef class Solver(Compiled):
    cdef object method
    cdef Compiled current
    cdef Kriging kriging  # the same, if it is one
    cdef Screen screen    # None until it is needed
    cdef double[::1] last, pending  # residuals

    cdef int scores(self, double* out, Py_ssize_t picks) except -1 nogil
    cdef int reweigh(self, const double* residuals, Py_ssize_t picks) except -1 nogil


# For callers that know only addresses, as `call_address`.
cdef int scores_address(void* solver, double* out, Py_ssize_t picks) noexcept nogil
cdef int reweigh_address(void* solver, const double* residuals, Py_ssize_t picks) noexcept nogil
