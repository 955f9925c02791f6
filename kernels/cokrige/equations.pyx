"""The weighted equations of the picks, with each event's four unknowns projected out.

Row i says root·(scale·Gw + Jδ) = data, with an error of unit variance. If δ has the deviations S,
and LLᵀ = I + S·JᵀWJ·S, then Q = root·J·S·L⁻ᵀ. What the best δ leaves of y is y − QQᵀy, and that δ
is S·L⁻ᵀ·Qᵀy. A deviation of 0 holds its unknown.
"""

import numpy as np

from libc.math cimport sqrt

from ttfill.kernels.lanes cimport vectorised
from ttfill.kernels.runtime cimport Task, share_out, within

# A share of the rows has its own sums for all the columns, so it needs many entries for each of
# those. The shares owe nothing to the threads, and so neither does the rounding.
cdef Py_ssize_t ENTRIES_PER_SUM = 16, FEWEST_ENTRIES = 50_000, MOST_SHARES = 16

ctypedef struct Job:
    const Weighted* weighted
    bint wide
    const void* data
    const void* x
    const void* pull
    void* left
    void* taken


cdef inline void leave(const Job* job, Py_ssize_t share, floating* left) noexcept nogil:
    cdef const Weighted* weighted = job.weighted
    cdef Py_ssize_t block, begin, end, at, lanes = lanes_of(left)
    for block in range(weighted.shares[share], weighted.shares[share + 1]):
        begin, end = weighted.first[block], weighted.first[block + 1]
        at = 4 * lanes * weighted.event[block]
        misfit(
            weighted, begin, end, <const floating*>job.data, <const floating*>job.x,
            left + begin * lanes,
        )
        take_off(
            weighted, begin, end, <const floating*>job.pull + at if job.pull else NULL,
            left + begin * lanes, <floating*>job.taken + at,
        )


cdef vectorised leave_share(const Job* job, Py_ssize_t share, int thread) noexcept nogil:
    if job.wide:
        leave(job, share, <float*>job.left)
    else:
        leave(job, share, <double*>job.left)


cdef inline void add_squares(
    const Matrix* matrix, Py_ssize_t part, double weight, double* out
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(matrix.starts[part], matrix.starts[part + 1]):
        out[matrix.index[at]] += weight * matrix.value[at] * matrix.value[at]


cdef void invert_factor(double* a) noexcept nogil:
    """From the lower triangle of a 4 × 4 matrix of at least I, to that of L⁻¹."""
    cdef int i, j, k
    cdef double total
    for i in range(4):
        for j in range(i + 1):
            total = a[4 * i + j]
            for k in range(j):
                total -= a[4 * i + k] * a[4 * j + k]
            a[4 * i + j] = total * a[5 * j] if j < i else 1 / sqrt(max(total, 1))
    for i in range(4):
        for j in range(i):
            total = 0
            for k in range(j, i):
                total += a[4 * i + k] * a[4 * k + j]
            a[4 * i + j] = -total * a[5 * i]


cdef class Equations:
    """`source` gives each row's event, whose rows must stand together. `slopes` is J."""

    def __cinit__(self, Rows rows not None, source, Py_ssize_t events, scale, slopes, int threads):
        first = np.flatnonzero(np.diff(source, prepend=-1, append=-1))
        self.rows, self.scale, self.slopes, self.threads = rows, scale, slopes, threads
        self.first, self.event, self.events = first, source[first[:len(first) - 1]], events
        if not (
            np.shape(slopes) == (len(scale), 4) == (len(source), 4) == (rows.count, 4)
            and within(self.event, events)
            and not rows.arrays[3][first[:len(first) - 1]].any()
        ):
            raise ValueError("the events do not fit the rows")
        worth = max(rows.entries // (ENTRIES_PER_SUM * rows.columns), 2)
        worth = max(min(worth, rows.entries // FEWEST_ENTRIES, MOST_SHARES), 1)
        cuts = np.linspace(0, rows.count, 2 ** (int(worth).bit_length() - 1) + 1)
        self.shares = np.unique(np.searchsorted(first, cuts))
        self.gain, self._Q = np.zeros(rows.count), np.zeros((rows.count, 4))
        self._inverse = np.tile(np.eye(4), (events, 1, 1))
        self.weighted = Weighted(
            rows.matrix, &self.first[0], &self.event[0], &self.shares[0], &self.gain[0],
            &self._Q[0, 0],
        )

    @property
    def Q(self):
        return np.asarray(self._Q)

    @property
    def inverse(self):
        """L⁻¹ of each event."""
        return np.asarray(self._inverse)

    def set_weights(
        self, const double[::1] root not None, const double[:, ::1] deviations not None
    ):
        if len(root) != self.rows.count or np.shape(deviations) != (self.events, 4):
            raise ValueError("the weights do not fit the rows")
        with nogil:
            self.weigh(&root[0], &deviations[0, 0])

    cdef void weigh(self, const double* root, const double* deviations) noexcept nogil:
        cdef Py_ssize_t block, row
        cdef double* inverse
        cdef double* q
        cdef int i, j
        for block in range(self.event.shape[0]):
            inverse = &self._inverse[self.event[block], 0, 0]
            for i in range(16):
                inverse[i] = i % 5 == 0
            for row in range(self.first[block], self.first[block + 1]):
                self.gain[row], q = root[row] * self.scale[row], &self._Q[row, 0]
                for i in range(4):
                    q[i] = root[row] * self.slopes[row, i] * deviations[4 * self.event[block] + i]
                    for j in range(i + 1):
                        inverse[4 * i + j] += q[i] * q[j]
            invert_factor(inverse)
            for row in range(self.first[block], self.first[block + 1]):
                q = &self._Q[row, 0]
                for i in range(3, -1, -1):
                    q[i] *= inverse[5 * i]
                    for j in range(i):
                        q[i] += inverse[4 * i + j] * q[j]

    def information(self):
        """The diagonal of Gᵀ·gain²·G."""
        cdef const Matrix* matrix = &self.weighted.matrix
        cdef double[::1] out = np.zeros(self.rows.columns)
        cdef Py_ssize_t row
        cdef double shared = 0
        with nogil:
            for row in range(self.rows.count - 1, -1, -1):
                add_squares(matrix, 2 * row + 1, self.gain[row] ** 2, &out[0])
                shared += self.gain[row] ** 2
                if not matrix.repeated[row]:
                    add_squares(matrix, 2 * row, shared, &out[0])
                    shared = 0
        return np.asarray(out)

    def left(self, data, x, pull=None):
        """What the events leave of data − gain·Gx, and the Qᵀy + pull that they take.

        The arrays have their lanes last. Either of the first two may be None, for zeros.
        """
        like = x if data is None else data
        wide, picks, events = like.ndim == 2, (self.rows.count,), (self.events, 4)
        left = np.empty(picks + like.shape[1:], like.dtype)
        taken = np.zeros(events + like.shape[1:], like.dtype)
        cdef Job job = Job(
            &self.weighted, wide, address(data, picks, wide),
            address(x, (self.rows.columns,), wide), address(pull, events, wide),
            address(left, picks, wide), address(taken, events, wide),
        )
        with nogil:
            share_out(<Task>leave_share, &job, self.shares.shape[0] - 1, self.threads)
        return left, taken


cdef void* address(array, shape, bint wide) except? NULL:
    """That of a plain array of this shape and its lanes, or NULL for None."""
    if array is None:
        return NULL
    wanted = ((*shape, WIDE), np.float32) if wide else (shape, np.float64)
    if (array.shape, array.dtype) != wanted or not array.flags.c_contiguous:
        raise ValueError("an array has the wrong shape or type")
    return <void*><size_t>array.ctypes.data
