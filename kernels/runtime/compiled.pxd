from cpython.pythread cimport PyThread_type_lock

cpdef enum Status:
    DONE
    NOT_CONVERGED  # the output is the last iterate
    # From here on nothing was written.
    UNREACHABLE    # σ is below the smallest misfit that these values allow
    BROKE_DOWN     # the arithmetic overflowed
    WRONG_SIZE
    NOT_FINITE
    STOPPED        # by Ctrl-C or a Python error, where the caller can take no exception
    BAD_INPUT = 8  # no pick is in use


cdef class Compiled:
    cdef readonly Py_ssize_t inputs, outputs
    cdef readonly Py_ssize_t iterations  # of the last call, where it iterates
    cdef PyThread_type_lock lock
    cdef int forks  # how many there had been when the lock was made

    cdef int compute(self, const double* x, double* out) except -1 nogil
    cdef int call(
        self, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
    ) except -1 nogil
    cdef void take_turn(self) noexcept nogil
    cdef void end_turn(self) noexcept nogil


cdef class Interpreted(Compiled):
    cdef object function


cdef int without_exception(int status) noexcept nogil
cdef int call_address(
    void* compiled, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
) noexcept nogil
