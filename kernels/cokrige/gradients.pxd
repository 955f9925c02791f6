from ttfill.kernels.equations cimport Equations, Weighted
from ttfill.kernels.rows cimport WIDE
from ttfill.kernels.runtime cimport Arena

# The vectors are floats with WIDE lanes, or doubles with one.
ctypedef struct State:
    const Weighted* weighted
    Py_ssize_t columns, shares, longest
    bint wide
    const double* precision
    const double* preconditioner
    const void* data    # these three may be NULL; they are read at the start alone
    const void* pull
    const void* centre
    bint starting
    void* x
    void* residual
    void* direction
    void* sums          # of each share, for each column; zero between steps
    void* scratch       # of each share, for an event's rows
    double* partial     # a sum for each lane, from each task
    double[WIDE] stiffness, alpha, beta


cdef class Gradients:
    cdef State state
    cdef Equations equations
    cdef Arena arena
    cdef object kept
    cdef readonly double gain  # what the last step took off the first lane's objective
    cdef double[WIDE] energy, prior_energy  # rᵀMr, and the prior's part of pᵀAp

    cdef double begin(
        self, void* x, const void* data, const double* precision, const double* preconditioner
    ) noexcept nogil
    cdef double advance(self) noexcept nogil
