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

cdef enum:
    STRIP = 32  # places, or twice as many in single precision
    MOST_TERMS = 32

ctypedef struct Factors:
    Py_ssize_t term
    Py_ssize_t ks, kr  # where its kernels stand among those of one place
    double scale


cdef class Axis:
    cdef const Py_ssize_t[::1] row_place, column_place
    cdef const double[:, ::1] rows, columns  # x, y, z and number of each place
    cdef const Py_ssize_t[::1] shapes
    cdef const double[::1] ranges
    cdef double[3] origin  # single precision needs small numbers
    cdef double vertical  # 1 if z counts in the distance, or else 0
    cdef Py_ssize_t size  # of its tables for one tile


cdef class Terms:
    cdef Axis sources, receivers
    cdef const Py_ssize_t[:, ::1] terms, spans
    cdef const double[::1] scales
    cdef const double[:, ::1] features, column_features
    cdef readonly Py_ssize_t rows, columns
    cdef Factors[MOST_TERMS] factors  # of the terms, sorted by their span
    cdef Py_ssize_t[MOST_TERMS + 1] span_start


# Each kernel but ONE and SAME, between all the `places` and a strip of the `others`. The steps
# count doubles, also where `out` is to hold single precision.
cdef void tabulate_strip(
    Axis axis, const double[:, ::1] places, const double[:, ::1] others, Py_ssize_t first,
    bint single, double* out, Py_ssize_t place_step, Py_ssize_t kernel_step,
) noexcept nogil
