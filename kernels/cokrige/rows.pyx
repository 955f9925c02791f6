"""The sparse matrix G, in which the picks of one source and station share most of their entries."""

import numpy as np

from ttfill.kernels.lanes cimport vectorised

LANES = WIDE


cdef inline void all_rows(
    const Matrix* matrix, Py_ssize_t count, const floating* x, floating* out
) noexcept nogil:
    cdef floating[WIDE] shared
    cdef Py_ssize_t row
    clear(shared)
    for row in range(count):
        row_times(matrix, row, x, shared, out + row * lanes_of(x))


cdef vectorised wide_rows(
    const Matrix* matrix, Py_ssize_t count, const float* x, float* out
) noexcept nogil:
    all_rows(matrix, count, x, out)


cdef class Rows:
    """The arrays are those of a `Matrix`."""

    def __cinit__(self, starts, index, value, repeated, Py_ssize_t columns):
        cdef const int64_t[::1] own_starts = starts
        cdef const int32_t[::1] own_index = index
        cdef const float[::1] own_value = value
        cdef const unsigned char[::1] own_repeated = repeated
        self.arrays = starts, index, value, repeated
        self.count, self.columns, self.entries = len(repeated), columns, len(index)
        if not (
            self.count and self.entries and not repeated[0]
            and len(starts) == 2 * self.count + 1
            and starts[0] == 0 and (np.diff(starts) >= 0).all()
            and starts[2 * self.count] == self.entries == len(value)
            and index.view(np.uint32).max() < columns
        ):
            raise ValueError("the arrays are no sparse matrix")
        self.matrix = Matrix(
            &own_starts[0], &own_index[0], &own_value[0], &own_repeated[0], self.entries
        )

    def __reduce__(self):
        return Rows, (*self.arrays, self.columns)

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        all_rows(&self.matrix, self.count, x, out)

    def times(self, const double[::1] x not None):
        cdef double[::1] out = np.empty(self.count)
        if len(x) != self.columns:
            raise ValueError("x has the wrong length")
        with nogil:
            self.multiply(&x[0], &out[0])
        return np.asarray(out)

    def times_lanes(self, const float[:, ::1] x not None):
        cdef float[:, ::1] out = np.empty((self.count, WIDE), np.float32)
        if x.shape[0] != self.columns or x.shape[1] != WIDE:
            raise ValueError("x has the wrong shape")
        with nogil:
            wide_rows(&self.matrix, self.count, &x[0, 0], &out[0, 0])
        return np.asarray(out)

    def squares_times(self, const double[::1] last not None):
        """Σ value²·last[index] for each row, over the last columns alone."""
        cdef double[::1] out = np.zeros(self.count)
        cdef Py_ssize_t part, at, first = self.columns - len(last)
        cdef const Matrix* matrix = &self.matrix
        cdef double shared = 0, total
        with nogil:
            for part in range(2 * self.count):
                total = 0
                for at in range(matrix.starts[part], matrix.starts[part + 1]):
                    if matrix.index[at] >= first:
                        total += matrix.value[at] ** 2 * last[matrix.index[at] - first]
                if part % 2:
                    out[part // 2] = shared + total
                elif not matrix.repeated[part // 2]:
                    shared = total
        return np.asarray(out)
