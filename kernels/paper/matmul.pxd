# Thin matrix products, without packing and without BLAS. At these sizes BLAS spends much of its
# time on packing, and its thread pool cannot be limited from compiled callers.

from ttfill.kernels.lanes cimport LANES, lanes, splat

cdef enum:
    BLOCK_ROWS = 6
    BLOCK_COLUMNS = 2 * LANES

# Entry (i, k) is data[i * row_step + k * column_step], so a transpose costs nothing.
ctypedef struct Strided:
    const double* data
    Py_ssize_t row_step
    Py_ssize_t column_step


cdef inline Strided strided(
    const double* data, Py_ssize_t row_step, Py_ssize_t column_step
) noexcept nogil:
    cdef Strided matrix
    matrix.data, matrix.row_step, matrix.column_step = data, row_step, column_step
    return matrix


cdef inline void block_product(
    Strided a, const double* b, Py_ssize_t b_step, double* out, Py_ssize_t out_step,
    Py_ssize_t rows, Py_ssize_t inner, bint add,
) noexcept nogil:
    # Twelve sums stay in registers. Rows past the end repeat the last, which spares a tail loop.
    cdef lanes[BLOCK_ROWS] first, second
    cdef Py_ssize_t[BLOCK_ROWS] row
    cdef Py_ssize_t i, _k
    cdef const double* column = a.data
    cdef lanes b0, b1
    for i in range(BLOCK_ROWS):
        row[i] = min(i, rows - 1)
        first[i] = (<lanes*>(out + row[i] * out_step))[0] if add else splat(0)
        second[i] = (<lanes*>(out + row[i] * out_step))[1] if add else splat(0)
    for _k in range(inner):
        b0, b1 = (<const lanes*>b)[0], (<const lanes*>b)[1]
        for i in range(BLOCK_ROWS):
            first[i] += column[row[i] * a.row_step] * b0
            second[i] += column[row[i] * a.row_step] * b1
        column += a.column_step
        b += b_step
    for i in range(BLOCK_ROWS):
        (<lanes*>(out + row[i] * out_step))[0] = first[i]
        (<lanes*>(out + row[i] * out_step))[1] = second[i]
