from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.design cimport Design
from ttfill.kernels.runtime cimport Arena

cdef void curvature(Design design, const double* tile, double* out) noexcept nogil


cdef class NormalProduct(Compiled):
    cdef Design design
    cdef Arena arena
    cdef double lam, smoothing, coupling
    cdef int threads
    cdef double* scratch

    cdef void product(self, const double* w, double* out) noexcept nogil
