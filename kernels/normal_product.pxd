from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.design cimport Design
from ttfill.kernels.runtime cimport Arena


cdef class NormalProduct(Compiled):
    cdef Design design
    cdef Arena arena
    cdef double lam, smoothing, coupling
    cdef int threads
    cdef double* scratch
    cdef const double* w  # of the product that is under way
    cdef double* out

    cdef void product(self, const double* w, double* out) noexcept nogil
