"""From a caller's residuals to the values that cokriging conditions on."""

import numpy as np

from ttfill.kernels.lanes cimport dot
from ttfill.kernels.runtime cimport within


cdef class Merging:
    """Repeats are merged into one `mean` for each pair. Its `value` is that less the shifts.

    A source or station that was shifted stays free to be, by the median change of its values.

    Parameters
    ----------
    inputs, rows
        How many residuals there are, and the one that each observation takes.
    first
        Each pair's first observation.
    share, extra
        Each observation's weight in its pair, and each pair's extra noise. A `Screen` writes to
        these very arrays.
    constant, first_value
        What is taken off every value, and the values of the first solve.
    shifted
        The pairs of each source or station that has a shift. Shift 0 is none, and theirs follow.
    """

    def __cinit__(
        self, Py_ssize_t inputs, rows, first, share, extra, double constant, first_value, shifted
    ):
        self.inputs, self.row, self.first = inputs, rows, np.append(first, len(rows))
        self.pairs, self.share, self.extra = len(first), share, extra
        self.constant, self.first_value = constant, first_value
        self.shifted = np.concatenate([first[:0], *shifted])
        self.shift_start = np.cumsum([0, *map(len, shifted)], dtype=np.intp)
        if not (
            within(self.row, inputs)
            and within(self.shifted, self.pairs)
            and first[0] == 0 < np.diff(self.first).min()
            and (len(share), len(extra), len(first_value)) == (len(rows), self.pairs, self.pairs)
        ):
            raise ValueError("the observations and the pairs do not fit together")
        self.mean, self.value, self.scratch = np.zeros((3, self.pairs))
        self.shift = np.zeros(len(shifted) + 1)

    cdef bint take(self, const double* residuals, const double* share) noexcept nogil:
        """Returns whether the values are small enough to compute with."""
        cdef Py_ssize_t pair, at, site, start, end
        cdef double total
        for pair in range(self.pairs):
            total = 0
            for at in range(self.first[pair], self.first[pair + 1]):
                total += share[at] * residuals[self.row[at]]
            self.mean[pair], self.value[pair] = total, total - self.constant
        if not dot(&self.value[0], &self.value[0], self.pairs) < 1e100:
            return False
        for site in range(1, len(self.shift)):
            start, end = self.shift_start[site - 1], self.shift_start[site]
            for at in range(start, end):
                pair = self.shifted[at]
                self.scratch[at - start] = self.value[pair] - self.first_value[pair]
            self.shift[site] = median(&self.scratch[0], end - start)
            for at in range(start, end):
                self.value[self.shifted[at]] -= self.shift[site]
        return True


cdef double median(double* x, Py_ssize_t count) noexcept nogil:
    return (select(x, count, (count - 1) // 2) + select(x, count, count // 2)) / 2 if count else 0


cdef double select(double* x, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value of that rank, by Hoare's partitions in place. The C library's sort allocates."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, x[rank]
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if i > rank else high
    return x[rank]
