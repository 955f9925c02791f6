"""The scores of new residuals, and the outliers' weights that follow from them."""

import numpy as np

from libc.math cimport NAN, isnan, sqrt

from ttfill.kernels.left_out cimport extra_variance


cdef class Screen:
    """`noise` is each pair's variance. Renewing the weights writes to those of `merging`."""

    def __cinit__(self, Merging merging not None, LeftOut left_out not None, noise):
        self.merging, self.left_out, self.noise = merging, left_out, noise
        self.guess, self.score = np.empty(merging.pairs), np.empty(len(merging.row))
        if not len(noise) == merging.pairs == left_out.inverses.picks:
            raise ValueError("the observations and the pairs do not fit together")

    cdef bint judge(self, const double* residuals) noexcept nogil:
        """Score each observation. Returns whether the arithmetic allowed it."""
        cdef Py_ssize_t pair, at
        cdef double apart, rough
        if not self.merging.take(residuals, True):
            return False
        rough = 2 * self.merging.polish.spread
        for pair in range(self.merging.pairs):
            self.guess[pair] = self.merging.extra[pair]
            if rough and not isnan(self.merging.mean[pair]):
                self.guess[pair] = extra_variance(
                    self.merging.polish.miss[pair] / rough, rough * rough, self.left_out.trusted
                )
        self.left_out.run(&self.merging.value[0], &self.guess[0])
        for pair in range(self.merging.pairs):
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                apart = residuals[self.merging.row[at]] - self.merging.mean[pair]
                self.score[at] = (
                    self.left_out.score[pair] + apart / sqrt(self.left_out.variance[pair])
                )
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
        """Each repeat is weighed by itself, and a pair by the score of its new mean.

        Picks that are not in use keep the weights that they had.
        """
        cdef double variance, weight, weights, total, trusted = self.left_out.trusted
        cdef Py_ssize_t pair, at
        for pair in range(self.merging.pairs):
            variance, weights, total = self.left_out.variance[pair], 0, 0
            for at in range(self.merging.first[pair], self.merging.first[pair + 1]):
                if not isnan(self.score[at]):
                    self.merging.inflation[at] = (
                        1 + extra_variance(self.score[at], variance, trusted) / self.noise[pair]
                    )
                    weight = self.merging.weight[at] / self.merging.inflation[at]
                    total, weights = total + weight * self.score[at], weights + weight
            if weights:
                total /= weights
                self.merging.outlier_noise[pair] = extra_variance(total, variance, trusted)
