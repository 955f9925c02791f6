from ttfill.kernels.block_inverses cimport Inverses
from ttfill.kernels.full_product cimport Product
from ttfill.kernels.kriging cimport Form
from ttfill.kernels.runtime cimport Arena


cdef class GroupedForm(Form):
    cdef Inverses sample, groups
    cdef Product from_sample
    cdef Arena arena
    cdef list kept
    cdef void** products  # each group's Product, or None
    cdef Py_ssize_t[::1] first  # where each group's outputs begin in the field
    cdef const Py_ssize_t[::1] group_of
    cdef const double[::1] noise
    cdef double[::1] rest
    cdef const double* extra
    cdef double* field
