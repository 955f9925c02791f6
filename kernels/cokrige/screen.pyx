"""Leave-one-out scores: each pick against its prediction from the other picks of its block.

With P = K⁻¹ and α = Py, pick i misses by αᵢ/Pᵢᵢ, with the variance 1/Pᵢᵢ (Rasmussen and Williams,
Gaussian Processes for Machine Learning, section 5.4.2). Picks that miss by far get extra noise.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, sqrt

from ttfill.kernels.block_inverses cimport Block, Work, gather, packed, solve_block
from ttfill.kernels.lanes cimport dot, vectorised
from ttfill.kernels.merging cimport extra_variance
from ttfill.kernels.runtime cimport Task, share_out

cdef int PASSES = 3  # the second clears an outlier's neighbours, and the third settles its weight

ctypedef struct Job:
    void* screen
    void* inverses


cdef inline double lost_precision(
    Block* block, Py_ssize_t i, bint suspect, double* u
) noexcept nogil:
    """What the suspects' extra noise takes off Pᵢᵢ; for a suspect, its entry of (Δ⁻¹ + P)⁻¹."""
    cdef const double* row
    cdef Py_ssize_t k
    for k in range(block.count):
        row = block.factor + packed(k, 0)
        u[k] = (block.suspects[k] == i) if suspect else block.inverse[packed(block.suspects[k], i)]
        u[k] = (u[k] - dot(row, u, k)) / row[k]
    return dot(u, u, block.count)


cdef vectorised test_block(Job* job, Py_ssize_t index, int thread) noexcept nogil:
    cdef Block* block = &(<Inverses>job.inverses).blocks[index]
    cdef Work* work = &(<Inverses>job.inverses).work[thread]
    cdef double* score = &(<Screen>job.screen).pair_score[0]
    cdef double* variance = &(<Screen>job.screen).variance[0]
    cdef Py_ssize_t i, k, pick, _
    cdef double miss, lost, precision, kept
    cdef bint suspect
    gather(
        block, &(<Screen>job.screen).merging.value[0], &(<Screen>job.screen).merging.extra[0], work
    )
    for _ in range(PASSES):
        solve_block(block, work)
        k = 0
        for i in range(block.size):
            pick, suspect = block.picks[i], k < block.count and block.suspects[k] == i
            lost = lost_precision(block, i, suspect, work.scratch)
            if suspect:  # its own extra noise is no part of the variance that it is judged by
                kept, k = 1 - lost / work.extra[i], k + 1
                miss, variance[pick] = (work.values[i] - work.cleaned[i]) / kept, lost / kept
            else:
                precision = block.inverse[packed(i, i)]
                variance[pick] = 1 / max(precision - lost, 1e-15 * precision)
                miss = work.weights[i] * variance[pick]
            score[pick] = miss / sqrt(variance[pick])
            if work.extra[i] != INFINITY:
                work.extra[i] = extra_variance(score[pick], variance[pick])


cdef void test_blocks(Screen self, Inverses inverses) noexcept nogil:
    cdef Job job = Job(<void*>self, <void*>inverses)
    share_out(<Task>test_block, &job, inverses.count, inverses.threads)


cdef class Screen:
    """Scores residuals, and renews the outliers' weights in `merging`.

    `noise` is each pair's variance if it is no outlier, and `constant` is as for the polish. The
    `blocks` hold each pair once. They are either `Inverses`, or a function that makes those a few
    at a time and hands them to `test`.
    """

    def __cinit__(self, Merging merging not None, noise, double constant, blocks):
        self.merging, self.noise, self.constant, self.blocks = merging, noise, constant, blocks
        self.pair_score, self.variance = np.empty((2, merging.pairs))
        self.score = np.empty(len(merging.row))
        if len(noise) != merging.pairs:
            raise ValueError("the noise does not fit the pairs")
        self.held = check_blocks(self, blocks) if isinstance(blocks, Inverses) else None

    def test(self, Inverses inverses not None):
        check_blocks(self, inverses)
        with nogil:
            test_blocks(self, inverses)

    def reweigh(self, const double[::1] residuals not None):
        """Score the residuals and renew the weights. Returns whether the arithmetic allowed it."""
        if len(residuals) != self.merging.inputs:
            raise ValueError("residuals has the wrong length")
        judged = self.judge(&residuals[0])
        if judged:
            self.renew_weights()
        return judged

    cdef int judge(self, const double* residuals) except -1 nogil:
        """Score each repeat by itself, so that a wild one does not drag its twin along."""
        cdef Py_ssize_t pair, at
        cdef double apart
        if not self.merging.merge(residuals, False):
            return False
        self.merging.centre(&self.merging.mean[0], self.constant)
        self.merging.suspect()
        if self.held is not None:
            test_blocks(self, self.held)
        else:
            with gil:
                self.blocks(self.test)
        for pair in range(self.merging.pairs):
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                apart = residuals[self.merging.row[at]] - self.merging.mean[pair]
                self.score[at] = self.pair_score[pair] + apart / sqrt(self.variance[pair])
                if not (abs(self.score[at]) < 1e100 or isnan(apart)):
                    return False
        return True

    cdef void write_scores(self, double* scores) noexcept nogil:
        """One for each of the caller's residuals; NaN for those that are not used."""
        cdef Py_ssize_t i
        for i in range(self.merging.inputs):
            scores[i] = NAN
        for i in range(len(self.score)):
            scores[self.merging.row[i]] = self.score[i]

    cdef void renew_weights(self) noexcept nogil:
        """Each repeat is weighed by its own score, and a pair by that of its new mean.

        Picks that are not in use keep the weights that they had.
        """
        cdef double variance, weight, weights, total
        cdef Py_ssize_t pair, at
        for pair in range(self.merging.pairs):
            variance, weights, total = self.variance[pair], 0, 0
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                if not isnan(self.score[at]):
                    self.merging.inflation[at] = (
                        1 + extra_variance(self.score[at], variance) / self.noise[pair]
                    )
                    weight = self.merging.weight[at] / self.merging.inflation[at]
                    total, weights = total + weight * self.score[at], weights + weight
            if weights:
                self.pair_score[pair] = total / weights
                self.merging.outlier_noise[pair] = extra_variance(total / weights, variance)


cdef Inverses check_blocks(Screen self, Inverses inverses):
    if inverses.picks != self.merging.pairs:
        raise ValueError("the blocks do not fit the pairs")
    return inverses


def extra_variances(const double[::1] scores not None, const double[::1] variances not None):
    """`extra_variance` of each score and its variance."""
    cdef double[::1] extra = np.empty(len(scores))
    cdef Py_ssize_t i
    for i in range(min(len(scores), len(variances))):
        extra[i] = extra_variance(scores[i], variances[i])
    return np.asarray(extra)
