# A vector has sixteen lanes in single precision, which fill a cache line, or one in double.

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from ttfill.kernels.lanes cimport prefetch, singles, zero_singles

cdef enum:
    WIDE = 16
    AHEAD = 32  # entries, whose vectors are fetched early

# Row i has its shared entries from starts[2i], and its own from starts[2i + 1]. A row that is
# `repeated` takes the shared entries of the row before.
ctypedef struct Matrix:
    const int64_t* starts
    const int32_t* index
    const float* value
    const unsigned char* repeated
    Py_ssize_t entries


cdef class Rows:
    cdef Matrix matrix
    cdef tuple arrays
    cdef readonly Py_ssize_t count, columns, entries

    cdef void multiply(self, const double* x, double* out) noexcept nogil


cdef inline int lanes_of(const floating* _) noexcept nogil:
    return WIDE if floating is float else 1


# On whole vectors. A local one then stays in registers.

cdef inline void clear(floating* out) noexcept nogil:
    cdef size_t k
    if floating is float:
        for k in range(WIDE * sizeof(float) // sizeof(singles)):
            (<singles*>out)[k] = zero_singles()
    else:
        out[0] = 0


cdef inline void set_scaled(floating* out, double factor, const floating* x) noexcept nogil:
    cdef floating own = factor
    cdef size_t k
    if floating is float:
        for k in range(WIDE * sizeof(float) // sizeof(singles)):
            (<singles*>out)[k] = own * (<const singles*>x)[k]
    else:
        out[0] = own * x[0]


cdef inline void add_scaled(floating* out, double factor, const floating* x) noexcept nogil:
    cdef floating own = factor
    cdef size_t k
    if floating is float:
        for k in range(WIDE * sizeof(float) // sizeof(singles)):
            (<singles*>out)[k] += own * (<const singles*>x)[k]
    else:
        out[0] += own * x[0]


cdef inline void add_product(
    floating* out, double factor, const floating* x, const floating* y
) noexcept nogil:
    cdef floating own = factor
    cdef size_t k
    if floating is float:
        for k in range(WIDE * sizeof(float) // sizeof(singles)):
            (<singles*>out)[k] += own * (<const singles*>x)[k] * (<const singles*>y)[k]
    else:
        out[0] += own * x[0] * y[0]


cdef inline void gather(
    const Matrix* matrix, Py_ssize_t part, const floating* x, floating* out
) noexcept nogil:
    """out = Σ value·x[index] over half a row, in four chains, since each sum waits for the last."""
    cdef Py_ssize_t at = matrix.starts[part], end = matrix.starts[part + 1], lanes = lanes_of(x)
    cdef const int32_t* index = matrix.index
    cdef const float* value = matrix.value
    cdef floating[WIDE] a, b, c, d
    cdef int k
    clear(a)
    clear(b)
    clear(c)
    clear(d)
    while at + 4 <= end:
        if floating is float and at + AHEAD + 4 <= matrix.entries:
            for k in range(4):
                prefetch(x + index[at + AHEAD + k] * lanes)
        add_scaled(a, value[at], x + index[at] * lanes)
        add_scaled(b, value[at + 1], x + index[at + 1] * lanes)
        add_scaled(c, value[at + 2], x + index[at + 2] * lanes)
        add_scaled(d, value[at + 3], x + index[at + 3] * lanes)
        at += 4
    for at in range(at, end):
        add_scaled(a, value[at], x + index[at] * lanes)
    add_scaled(a, 1, b)
    add_scaled(c, 1, d)
    add_scaled(a, 1, c)
    set_scaled(out, 1, a)


cdef inline void scatter(
    const Matrix* matrix, Py_ssize_t part, const floating* y, floating* out
) noexcept nogil:
    """out[index] += value·y over half a row. A load may wait for any store before it, so the
    entries are read four at a time.
    """
    cdef Py_ssize_t at = matrix.starts[part], end = matrix.starts[part + 1], lanes = lanes_of(y)
    cdef const int32_t* index = matrix.index
    cdef const float* value = matrix.value
    cdef floating[WIDE] own
    cdef Py_ssize_t[4] columns
    cdef float[4] sizes
    cdef int k
    set_scaled(own, 1, y)
    while at + 4 <= end:
        for k in range(4):
            columns[k], sizes[k] = index[at + k], value[at + k]
        for k in range(4):
            add_scaled(out + columns[k] * lanes, sizes[k], own)
        at += 4
    for at in range(at, end):
        add_scaled(out + index[at] * lanes, value[at], own)


cdef inline void row_times(
    const Matrix* matrix, Py_ssize_t row, const floating* x, floating* shared, floating* out
) noexcept nogil:
    """`shared` carries that part's sum from one row to the next."""
    if not matrix.repeated[row]:
        gather(matrix, 2 * row, x, shared)
    gather(matrix, 2 * row + 1, x, out)
    add_scaled(out, 1, shared)
