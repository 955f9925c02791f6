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
