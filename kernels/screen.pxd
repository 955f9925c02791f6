from ttfill.kernels.left_out cimport LeftOut
from ttfill.kernels.merging cimport Merging


cdef class Screen:
    cdef Merging merging
    cdef LeftOut left_out
    cdef const double[::1] noise
    cdef double[::1] guess, score

    cdef bint judge(self, const double* residuals) noexcept nogil
    cdef void write_scores(self, double* scores) noexcept nogil
    cdef void renew_weights(self) noexcept nogil
