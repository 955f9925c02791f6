from ttfill.kernels.compiled cimport Compiled


cdef class Side:
    cdef const Py_ssize_t[::1] inward   # the class of each input
    cdef const Py_ssize_t[::1] outward  # of each output; -1 for one that no input shares
    cdef const double[:, ::1] table
    cdef bint identity
    cdef Py_ssize_t classes_in, classes_out


cdef class SeparableProduct(Compiled):
    cdef Side source, receiver
    cdef const double[:, ::1] features_in
    cdef const double[:, ::1] features_out
    cdef double[:, ::1] scratch
    cdef double scale
    cdef int threads

    cdef void add(
        self, const double* x, const double* f, const double* g, double* out
    ) noexcept nogil
