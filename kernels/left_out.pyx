"""Each pick against its prediction from the other picks of its block."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from ttfill.kernels.block_inverses cimport Block, Work, gather, packed, solve_block
from ttfill.kernels.lanes cimport vectorised
from ttfill.kernels.teams cimport Task, share_out

cdef int PASSES = 3


cdef inline void lost_precision(Block* block, double* lost) noexcept nogil:
    """What the suspects' extra noise takes off the diagonal of P.

    A suspect gets its diagonal entry of (Δ⁻¹ + P)⁻¹ instead. `lost` is followed by scratch memory.
    """
    cdef Py_ssize_t i, j, k, size = block.size
    cdef const double* factor
    cdef double* row
    memset(lost, 0, size * sizeof(double))
    for k in range(block.count):
        row, factor = lost + (k + 1) * size, block.factor + packed(k, 0)
        for i in range(size):
            row[i] = block.inverse[packed(block.suspects[k], i)]
        for j in range(block.count):
            row[block.suspects[j]] = j == k
        for j in range(k):
            subtract(factor[j], lost + (j + 1) * size, size, row)
        for i in range(size):
            row[i] /= factor[k]
            lost[i] += row[i] * row[i]


cdef inline void subtract(double weight, const double* x, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] -= weight * x[i]


cdef vectorised score_block(LeftOut self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Block* block = &self.inverses.blocks[index]
    cdef Work* work = &self.inverses.work[thread]
    cdef double* lost = &self.scratch[thread, 0]
    cdef Py_ssize_t i, k, pick, _
    cdef double miss, variance, precision, kept
    gather(block, self.values, self.extra, work)
    for _ in range(PASSES):
        solve_block(block, work)
        lost_precision(block, lost)
        k = 0
        for i in range(block.size):
            if k < block.count and block.suspects[k] == i:
                kept = 1 - lost[i] / work.extra[i]
                miss, variance = (work.values[i] - work.cleaned[i]) / kept, lost[i] / kept
                k += 1
            else:
                precision = block.inverse[packed(i, i)]
                variance = 1 / max(precision - lost[i], 1e-15 * precision)
                miss = work.weights[i] * variance
            pick = block.picks[i]
            self.score[pick], self.variance[pick] = miss / sqrt(variance), variance
            if work.extra[i] != INFINITY:
                work.extra[i] = extra_variance(self.score[pick], variance, self.trusted)


cdef class LeftOut:
    """For blocks that do not overlap. Picks lose weight beyond a score of `trusted`.

    That is repeated a few times, so that an outlier's neighbours are cleared.
    """

    def __cinit__(self, Inverses inverses not None, double trusted):
        self.inverses, self.trusted = inverses, trusted
        self.score, self.variance = np.zeros((2, inverses.picks))
        self.scratch = np.empty((inverses.threads, inverses.largest * (inverses.largest + 1)))

    def __call__(self, const double[::1] values not None, const double[::1] extra not None):
        """Each pick's score, and the variance behind it, from a first guess at the extra noise."""
        if not len(values) == len(extra) == self.inverses.picks:
            raise ValueError("values or extra has the wrong length")
        with nogil:
            self.run(&values[0], &extra[0])
        return np.array(self.score), np.array(self.variance)

    cdef void run(self, const double* values, const double* extra) noexcept nogil:
        self.values, self.extra = values, extra
        share_out(<Task>score_block, <void*>self, self.inverses.count, self.inverses.threads)
