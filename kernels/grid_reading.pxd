from ttfill.kernels.compiled cimport Compiled


cdef class GridReading(Compiled):
    cdef Compiled to_cube
    cdef const Py_ssize_t[:, ::1] cells
    cdef const double[:, ::1] taps
    cdef double[::1] cube
