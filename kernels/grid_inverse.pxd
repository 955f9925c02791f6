from ttfill.kernels.runtime cimport Arena


cdef class BandInverse:
    cdef Arena arena
    cdef Py_ssize_t size, reach
    cdef readonly bint dense
    cdef double* band
    cdef double* forward
    cdef double* backward
    cdef double* matrix

    cdef void factor(self, const double* band, double shift) noexcept nogil
    cdef void solve(self, double* x, Py_ssize_t width, double* spare) noexcept nogil
    cdef void fill_panels(self, Py_ssize_t top) noexcept nogil
    cdef void substitute(self, double* x, Py_ssize_t step, Py_ssize_t width) noexcept nogil


cdef class MirrorInverse:
    cdef Py_ssize_t nx, ny, half_x, half_y, quarter, spare_rows
    cdef const double[:, :, ::1] bands
    cdef readonly BandInverse even_even, odd_even, even_odd, odd_odd

    cdef void factor(self, double shift) noexcept nogil
    cdef void solve(self, double* fields, Py_ssize_t width, double* spare) noexcept nogil
