from ttfill.kernels.lanes cimport LANES

cdef enum:
    BLOCK_ROWS = 6
    BLOCK_COLUMNS = 2 * LANES

# Entry (i, k) is data[i * row_step + k * column_step], so a transpose costs nothing.
ctypedef struct Strided:
    const double* data
    Py_ssize_t row_step
    Py_ssize_t column_step

cdef void matmul(
    Strided a, const double* b, Py_ssize_t b_step, double* out, Py_ssize_t out_step,
    Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns,
) noexcept nogil


cdef inline Strided strided(
    const double* data, Py_ssize_t row_step, Py_ssize_t column_step
) noexcept nogil:
    cdef Strided matrix
    matrix.data, matrix.row_step, matrix.column_step = data, row_step, column_step
    return matrix
