from ttfill.kernels.block_inverses cimport BlockSolver
from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.covariance_product cimport Product
from ttfill.kernels.merging cimport Merging
from ttfill.kernels.moves cimport Moves
from ttfill.kernels.runtime cimport Arena


cdef class Form:
    cdef readonly Py_ssize_t picks, size, iterations

    cdef bint suits(self, const double* extra) noexcept nogil
    cdef int solve(self, const double* values, const double* extra, double* field) except -1 nogil


cdef class Kriging(Compiled):
    cdef Merging merging
    cdef Form form
    cdef double constant
    cdef Moves moves
    cdef const Py_ssize_t[::1] place, source, station
    cdef double[::1] field


cdef class GroupedForm(Form):
    cdef BlockSolver sample, groups
    cdef Compiled from_sample
    cdef Arena arena
    cdef list kept
    cdef void** products  # each group's Product, or None
    cdef Py_ssize_t[::1] first  # where each group's outputs begin in the field
    cdef const Py_ssize_t[::1] entry
    cdef const double[::1] noise
    cdef double[::1] rest
    cdef double* field
