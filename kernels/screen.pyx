"""The scores of new residuals, and the outliers' weights that follow from them."""

import numpy as np

from libc.math cimport NAN, sqrt

from ttfill.kernels.left_out cimport extra_variance


cdef class Screen:
    """`plain_share` is each observation's weight in its pair if none is an outlier.

    `noise` is each pair's variance. Renewing the weights writes to the share and the extra noise
    of `merging`, and to `inflation`, which is the factor on each observation's noise variance.
    """

    def __cinit__(
        self, Merging merging not None, LeftOut left_out not None, plain_share, noise, inflation
    ):
        self.merging, self.left_out, self.score = merging, left_out, np.empty(len(plain_share))
        self.plain_share, self.noise, self.inflation = plain_share, noise, inflation
        if not (
            len(plain_share) == len(inflation) == len(merging.row)
            and len(noise) == merging.pairs == left_out.inverses.picks
        ):
            raise ValueError("the observations and the pairs do not fit together")

    cdef bint judge(self, const double* residuals) noexcept nogil:
        """Score each observation. Returns whether the arithmetic allowed it."""
        cdef Py_ssize_t pair, at
        cdef double apart
        if not self.merging.take(residuals, &self.plain_share[0]):
            return False
        self.left_out.run(&self.merging.value[0], &self.merging.extra[0])
        for pair in range(self.merging.pairs):
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                apart = residuals[self.merging.row[at]] - self.merging.mean[pair]
                self.score[at] = (
                    self.left_out.score[pair] + apart / sqrt(self.left_out.variance[pair])
                )
                if not abs(self.score[at]) < 1e100:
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
        """Each repeat is weighed by itself, and a pair by the score of its new mean."""
        cdef double* share = &self.merging.share[0]
        cdef double variance, total, score, trusted = self.left_out.trusted
        cdef Py_ssize_t pair, at
        for pair in range(self.merging.pairs):
            variance, total, score = self.left_out.variance[pair], 0, 0
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                self.inflation[at] = (
                    1 + extra_variance(self.score[at], variance, trusted) / self.noise[pair]
                )
                share[at] = self.plain_share[at] / self.inflation[at]
                total += share[at]
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                share[at] /= total
                score += share[at] * self.score[at]
            self.merging.extra[pair] = extra_variance(score, variance, trusted)
