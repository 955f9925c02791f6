from ttfill.kernels.design cimport Design
from ttfill.kernels.runtime cimport Arena


cdef class WStep:
    cdef Design design
    cdef Arena arena
    cdef double smoothing           # 1/γ
    cdef int threads
    cdef readonly double eta, lam, misfit
    cdef public double held_lam     # if positive, this λ stands in for the constraint
    cdef double limit               # the largest λ that the arithmetic bears
    cdef double mean_square_weight
    cdef double earlier_lam
    cdef const double* d
    cdef const double* b
    cdef double* w
    cdef double* residual
    cdef double* shifted

    # What a W step implements. `begin` takes note of d and b, and `finish` leaves w(λ) in w.
    cdef int set_eta(self, double eta) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil
    cdef int finish(self, double lam) except -1 nogil

    cdef int solve(self, const double* d, const double* b, double sigma, double* w) except -1 nogil
    cdef int fit_exactly(self, const double* b, double scale) except -1 nogil


cdef class RefactoredStep(WStep):
    cdef const double[:, ::1] band  # LᵀL for one tile
    cdef Py_ssize_t reach, pack_count, scratch_size
    cdef double* scratch
    cdef double* squares  # Σr² of each pack: real and imaginary parts
    # What the threads work on: a complex λ, the parts of a number, and the round's first pack.
    cdef double[2] trial
    cdef Py_ssize_t parts, first_pack

    cdef void assemble(
        self, Py_ssize_t first, const double* lam, Py_ssize_t parts, double* band, double* x
    ) noexcept nogil
    cdef void solve_pack(
        self, Py_ssize_t pack, const double* lam, Py_ssize_t parts, double* band
    ) noexcept nogil
