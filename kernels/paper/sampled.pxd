from libc.stdint cimport int32_t

# Sampled entries come row by row, as in CSR: those of row i are start[i] to start[i + 1].
# Factors are row-major with `rank` columns.

cdef void sampled_product(
    const Py_ssize_t* start, const int32_t* column, Py_ssize_t rows, Py_ssize_t rank,
    const double* left, const double* right, double* out, int threads,
) noexcept nogil

cdef void sampled_adjoint(
    const Py_ssize_t* start, const int32_t* column, Py_ssize_t rows, Py_ssize_t rank,
    const double* values, const double* right, double* out, int threads,
) noexcept nogil

# Adds Σ weight² · rrᵀ over some rows r of `right` to a band that is as wide as the matrix.
cdef void add_outer_products(
    const int32_t* column, Py_ssize_t count, Py_ssize_t rank, const double* weights,
    const double* right, double* band,
) noexcept nogil


cdef class Pattern:
    cdef const Py_ssize_t[::1] start
    cdef const int32_t[::1] column
    cdef readonly Py_ssize_t rows, columns, entries
    cdef int threads


cdef Py_ssize_t checked_rank(Pattern self, const double[:, ::1] right, Py_ssize_t entries) except -1
