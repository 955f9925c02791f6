cpdef enum Shape:
    ONE
    SAME
    EXPONENTIAL
    MATERN
    HEIGHT  # Matérn in z alone
    # Their derivatives by the logarithm of the range.
    EXPONENTIAL_SLOPE
    MATERN_SLOPE
    HEIGHT_SLOPE


cdef class Axis:
    cdef const Py_ssize_t[::1] row_place, column_place
    cdef const double[:, ::1] rows, columns  # x, y, z and number of each place
    cdef const Py_ssize_t[::1] shapes
    cdef const double[::1] ranges
    cdef double vertical  # 1 if z counts in the distance, or else 0
    cdef Py_ssize_t size  # of its tables for one tile


cdef class Terms:
    cdef Axis sources, receivers
    cdef const Py_ssize_t[:, ::1] terms, spans
    cdef const double[::1] scales
    cdef const double[:, ::1] features, column_features
    cdef readonly Py_ssize_t rows, columns
