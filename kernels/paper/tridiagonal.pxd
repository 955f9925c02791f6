from ttfill.kernels.lanes cimport lanes

# S = Q T Qᵀ for one symmetric matrix in each lane.
ctypedef struct Reduction:
    Py_ssize_t size
    lanes* packed    # the lower triangle of S, row after row; then the reflectors that make up Q
    lanes* diagonal  # of T
    lanes* below     # T[i, i - 1]

cdef void tridiagonalise(Reduction* r, lanes* work) noexcept nogil
cdef void rotate(const Reduction* r, lanes* x, bint back) noexcept nogil
cdef void damp(
    const Reduction* r, double lam, const lanes* c, lanes* y, lanes* work, double* sums
) noexcept nogil


cdef inline Py_ssize_t triangle(Py_ssize_t rows) noexcept nogil:
    return rows * (rows + 1) // 2
