from ttfill.kernels.block_inverses cimport Inverses
from ttfill.kernels.merging cimport Merging


cdef class Moves:
    cdef Merging merging
    cdef Inverses blocks
    cdef const double[::1] noise, first, first_extra, prior, delays, query_delays
    cdef const double[:, ::1] slopes, query_slopes
    cdef double first_constant, constant, scale
    cdef double[:, ::1] move, sums  # a row for each source
    cdef double[::1] extra, rest

    cdef void find(self) noexcept nogil
    cdef void take_off_first_moves(self) noexcept nogil
    cdef double delay(self, Py_ssize_t source, const double* slopes) noexcept nogil
