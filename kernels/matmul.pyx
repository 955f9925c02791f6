"""Thin matrix products, without packing and without BLAS.

At these sizes BLAS spends much of its time on packing, and its thread pool cannot be limited from
compiled callers. This product has no threads and no state, so any thread may call it.
"""

from ttfill.kernels.lanes cimport ceil_div, vectorised

cdef enum:
    DEPTH = 256  # a strip of b this deep stays in cache


cdef vectorised matmul(
    Strided a, const double* b, Py_ssize_t b_step, double* out, Py_ssize_t out_step,
    Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns,
) noexcept nogil:
    """out = a b, for row-major b and out whose `columns` are a multiple of BLOCK_COLUMNS.

    With at most BLOCK_ROWS rows, out may be rows of b.
    """
    cdef Py_ssize_t depth = inner if rows <= BLOCK_ROWS else DEPTH
    cdef Py_ssize_t down, across, i, j, k = 0
    while k < inner:
        for down in range(ceil_div(rows, BLOCK_ROWS)):
            for across in range(columns // BLOCK_COLUMNS):
                i, j = down * BLOCK_ROWS, across * BLOCK_COLUMNS
                block_product(
                    strided(a.data + i * a.row_step + k * a.column_step, a.row_step, a.column_step),
                    b + k * b_step + j, b_step, out + i * out_step + j, out_step,
                    rows - i, min(depth, inner - k), k > 0,
                )
        k += depth
