from libc.stdint cimport int32_t

from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.covariance_blocks cimport Terms
from ttfill.kernels.ray_matrix cimport RayMatrix
from ttfill.kernels.runtime cimport Arena, Grouping

# One feature of one term.
ctypedef struct Channel:
    Py_ssize_t source_shape, receiver_shape
    const double* source_table    # (strip of the outputs' sources, input's source, one strip)
    const double* receiver_table  # (output's receiver, input's receiver)
    const double* feature_in      # or NULL, for the constant 1
    const double* feature_out
    double scale
    Py_ssize_t outlet
    double* weights  # the inputs times their feature, summed over any axis whose kernel is ONE
    float* single_weights


cdef class SeparableProduct(Compiled):
    cdef Terms terms
    cdef Arena arena
    cdef Channel* channels
    cdef Py_ssize_t channel_count, sources, receivers, receiver_step  # of the inputs
    cdef Grouping by_source, by_receiver, by_strip
    cdef const int32_t[::1] source_by_receiver, every_source
    cdef const Py_ssize_t[::1] source_twin, receiver_twin  # each output place among the inputs'
    cdef double* scratch
    cdef bint single
    cdef Py_ssize_t strip  # sources
    cdef int threads
    cdef const double* x
    cdef double* out

    cdef void add(self, const double* x, double* out) noexcept nogil


cdef class Product(Compiled):
    cdef SeparableProduct separable
    cdef RayMatrix rows, columns  # None without the ray term
    cdef double[:, ::1] slowness  # a row for each part of the columns
    cdef const double* x
    cdef double* out

    cdef void add(self, const double* x, double* out) noexcept nogil
