from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.kriging cimport Kriging

# A flag for each pick, as a C bool or a NumPy one. NULL stands for all the picks.
ctypedef const unsigned char* Use


cdef class Solver(Compiled):
    cdef object method
    cdef Compiled current
    cdef Kriging kriging  # the same, if it is one
    cdef Kriging screen   # None until it is needed
    cdef double[::1] last, pending, built_for  # residuals, with NaN for those not in use
    cdef const double[::1] clock, sign
    cdef bint mends_last, mends_pending  # whether those residuals had the clock errors in them

    cdef int solve(
        self, const double* residuals, Use use, Py_ssize_t picks, double* out, Py_ssize_t outputs
    ) except -1 nogil
    cdef int scores(self, double* out, Py_ssize_t picks) except -1 nogil
    cdef int reweigh(self, const double* residuals, Py_ssize_t picks, Use use=*) except -1 nogil


# For callers that know only addresses, as `call_address`.
cdef int solve_address(
    void* solver, const double* residuals, Use use, Py_ssize_t picks, double* out,
    Py_ssize_t outputs,
) noexcept nogil
cdef int scores_address(void* solver, double* out, Py_ssize_t picks) noexcept nogil
cdef int reweigh_address(
    void* solver, const double* residuals, Use use, Py_ssize_t picks
) noexcept nogil
