from ttfill.kernels.inverse cimport BandInverse


cdef class MirrorInverse:
    cdef Py_ssize_t nx, ny, half_x, half_y, quarter, spare_rows
    cdef const double[:, :, ::1] bands
    cdef readonly BandInverse even_even, odd_even, even_odd, odd_odd

    cdef void factor(self, double shift) noexcept nogil
    cdef void solve(self, double* fields, Py_ssize_t width, double* spare) noexcept nogil
