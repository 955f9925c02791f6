from ttfill.kernels.block_inverses cimport Inverses
from ttfill.kernels.merging cimport Merging


cdef class Screen:
    cdef Merging merging
    cdef double constant
    cdef object blocks
    cdef Inverses held  # the same, if they are
    cdef const double[::1] noise
    cdef readonly double[::1] pair_score, variance  # for each pair
    cdef readonly double[::1] score                 # for each observation

    cdef int judge(self, const double* residuals) except -1 nogil
    cdef void write_scores(self, double* scores) noexcept nogil
    cdef void renew_weights(self) noexcept nogil
