from cython cimport floating

from ttfill.kernels.rows cimport (
    WIDE,
    Matrix,
    Rows,
    add_scaled,
    clear,
    lanes_of,
    row_times,
    scatter,
    set_scaled,
)

# What the product reads. Event number `event[b]` has the rows from first[b] to first[b + 1], and
# share s has the b from shares[s] to shares[s + 1].
ctypedef struct Weighted:
    Matrix matrix
    const Py_ssize_t* first
    const Py_ssize_t* event
    const Py_ssize_t* shares
    const double* gain
    const double* Q


cdef class Equations:
    cdef Weighted weighted
    cdef Rows rows
    cdef const Py_ssize_t[::1] first, event, shares
    cdef const double[::1] scale
    cdef const double[:, ::1] slopes
    cdef double[::1] gain
    cdef double[:, ::1] _Q
    cdef double[:, :, ::1] _inverse
    cdef readonly Py_ssize_t events
    cdef readonly int threads

    cdef void weigh(self, const double* root, const double* deviations) noexcept nogil


cdef inline void take_off(
    const Weighted* weighted, Py_ssize_t begin, Py_ssize_t end, const floating* pull, floating* y,
    floating* taken,
) noexcept nogil:
    """For one event's rows: taken = Qᵀy + pull, and y less Q·taken. `pull` may be NULL."""
    cdef const double* Q = weighted.Q + 4 * begin
    cdef floating[4][WIDE] sums
    cdef floating[WIDE] own
    cdef Py_ssize_t row, axis, lanes = lanes_of(y)
    for axis in range(4):
        clear(sums[axis])
        if pull:
            add_scaled(sums[axis], 1, pull + axis * lanes)
    for row in range(end - begin):
        for axis in range(4):
            add_scaled(sums[axis], Q[4 * row + axis], y + row * lanes)
    for row in range(end - begin):
        set_scaled(own, 1, y + row * lanes)
        for axis in range(4):
            add_scaled(own, -Q[4 * row + axis], sums[axis])
        set_scaled(y + row * lanes, 1, own)
    for axis in range(4):
        set_scaled(taken + axis * lanes, 1, sums[axis])


cdef inline void misfit(
    const Weighted* weighted, Py_ssize_t begin, Py_ssize_t end, const floating* data,
    const floating* x, floating* y,
) noexcept nogil:
    """y = data − gain·Gx for some rows. Either input may be NULL, for zeros."""
    cdef floating[WIDE] shared, fitted
    cdef Py_ssize_t row, lanes = lanes_of(y)
    clear(shared)
    clear(fitted)
    for row in range(begin, end):
        if x:
            row_times(&weighted.matrix, row, x, shared, fitted)
        set_scaled(y, -weighted.gain[row], fitted)
        if data:
            add_scaled(y, 1, data + row * lanes)
        y += lanes


cdef inline void spread_back(
    const Weighted* weighted, Py_ssize_t begin, Py_ssize_t end, const floating* y, floating* out
) noexcept nogil:
    """out += Gᵀ(gain·y) for some rows. It runs backwards, to sum what the rows of a path share."""
    cdef floating[WIDE] shared, own
    cdef Py_ssize_t row
    clear(shared)
    for row in range(end - 1, begin - 1, -1):
        set_scaled(own, weighted.gain[row], y + (row - begin) * lanes_of(y))
        add_scaled(shared, 1, own)
        scatter(&weighted.matrix, 2 * row + 1, own, out)
        if not weighted.matrix.repeated[row]:
            scatter(&weighted.matrix, 2 * row, shared, out)
            clear(shared)


cdef void* address(array, shape, bint wide) except? NULL
