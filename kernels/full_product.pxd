from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.covariance_product cimport SeparableProduct
from ttfill.kernels.ray_matrix cimport RayMatrix


cdef class Product(Compiled):
    cdef SeparableProduct separable
    cdef RayMatrix rows, columns  # None without the ray term
    cdef double[:, ::1] slowness  # a row for each part of the columns
    cdef const double* x
    cdef double* out

    cdef void add(self, const double* x, double* out) noexcept nogil
