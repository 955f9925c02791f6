"""From a caller's residuals to the values that cokriging conditions on."""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan

from ttfill.kernels.runtime cimport within


cdef class Merging:
    """Merges the repeats of each pair into their `mean`. Its `value` is that less the shifts.

    A residual that is NaN is not in use. A pair with none in use has infinite `extra` noise.

    Parameters
    ----------
    inputs, rows
        How many residuals there are, and the one that each observation takes.
    first
        Each pair's first observation.
    weight, surplus
        Each observation's weight in its pair if it is no outlier, and how much more noise it has
        than the pair's best observation.
    inflation, outlier_noise
        The outliers' factor on each observation's variance, and their addition to each pair's. A
        `Screen` writes to these very arrays.
    polish
        Finds the shifts.
    """

    def __cinit__(
        self, Py_ssize_t inputs, rows, first, weight, surplus, inflation, outlier_noise,
        MedianPolish polish not None,
    ):
        self.inputs, self.row, self.first = inputs, rows, np.append(first, len(rows))
        self.pairs, self.weight, self.surplus, self.polish = len(first), weight, surplus, polish
        self.inflation, self.outlier_noise = inflation, outlier_noise
        if not (
            within(self.row, inputs)
            and first[0] == 0 < np.diff(self.first).min()
            and len(weight) == len(surplus) == len(inflation) == len(rows)
            and len(outlier_noise) == polish.picks == self.pairs
        ):
            raise ValueError("the observations and the pairs do not fit together")
        self.mean, self.value, self.extra = np.zeros((3, self.pairs))

    cdef bint take(self, const double* residuals, bint plain) noexcept nogil:
        """If `plain`, no pick is weighed down. Returns whether the values are of a usable size."""
        cdef Py_ssize_t pair, at
        cdef double total, weights, weight, surplus, square = 0
        for pair in range(self.pairs):
            total, weights, surplus = 0, 0, INFINITY
            for at in range(self.first[pair], self.first[pair + 1]):
                if not isnan(residuals[self.row[at]]):
                    weight = self.weight[at] if plain else self.weight[at] / self.inflation[at]
                    total, weights = total + weight * residuals[self.row[at]], weights + weight
                    surplus = min(surplus, self.surplus[at])
            self.mean[pair] = total / weights if weights else NAN
            self.extra[pair] = surplus + (0 if plain else self.outlier_noise[pair])
            square += self.mean[pair] * self.mean[pair] if weights else 0
        if not square < 1e100:
            return False
        self.polish.fit(&self.mean[0])
        for pair in range(self.pairs):
            total = self.polish.mean_at(self.polish.source[pair], self.polish.station[pair])
            self.value[pair] = 0 if isnan(self.mean[pair]) else self.mean[pair] - total
        return True
