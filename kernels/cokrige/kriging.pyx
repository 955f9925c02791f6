"""A prepared cokriging: from the caller's residuals to values at the queries, or to scores.

A residual of NaN sits out.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.string cimport memset

from ttfill.kernels.compiled cimport NOT_CONVERGED
from ttfill.kernels.runtime cimport within

cdef int ROUNDS = 5, STEPS = 8  # of new weights for the outliers, and of the solver in each


cdef double median(double* values, Py_ssize_t count) noexcept nogil:
    """The upper one, by Hoare's selection. It reorders the values."""
    cdef Py_ssize_t low = 0, high = count - 1, i, j, middle = count // 2
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[middle]
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j], i, j = values[j], values[i], i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high
    return values[middle] if count else 0


cdef inline bint is_given(Kriging self, Py_ssize_t row) noexcept nogil:
    return self.input[row] >= 0 and self.root[row] > 0


cdef void take(Kriging self, const double* residuals, const double* variance) noexcept nogil:
    """Each row's value and weight. The repeats that are in use share the weight of their best."""
    cdef Py_ssize_t pick, row
    cdef double best, total
    for pick in range(self.pick.shape[0] - 1):
        best = total = 0
        for row in range(self.pick[pick], self.pick[pick + 1]):
            self.values[row] = residuals[self.input[row]] if self.input[row] >= 0 else 0
            if not isnan(self.values[row]):
                best, total = max(best, self.merit[row]), total + self.merit[row] / self.copies[row]
        for row in range(self.pick[pick], self.pick[pick + 1]):
            if isnan(self.values[row]):
                self.values[row] = self.root[row] = 0
            else:
                self.root[row] = sqrt(best / (total * self.copies[row] * variance[row]))


cdef void lower_misses(Kriging self, double scale) noexcept nogil:
    """To the distance of each value, less so much of the first fit, from its event's median."""
    cdef const Py_ssize_t* first = self.resolver.equations.weighted.first
    cdef Py_ssize_t block, row, count
    cdef double middle, miss
    for block in range(self.resolver.equations.event.shape[0]):
        count = 0
        for row in range(first[block], first[block + 1]):
            self.scratch[count] = self.values[row] - scale * self.fitted[row]
            count += is_given(self, row)
        middle = median(&self.scratch[0], count) if count > 2 else 0
        for row in range(first[block], first[block + 1]):
            miss = abs(self.values[row] - scale * self.fitted[row] - middle)
            self.miss[row] = min(self.miss[row], miss)


cdef void suspect(Kriging self) noexcept nogil:
    """The first weights, which must tame any wild value, and owe nothing to earlier ones."""
    cdef Py_ssize_t row, count = 0
    cdef double spread, wild
    self.miss[:] = INFINITY
    lower_misses(self, 0)
    lower_misses(self, 1)
    for row in range(self.miss.shape[0]):
        self.scratch[count] = self.miss[row]
        count += is_given(self, row)
    spread = 1.5 * median(&self.scratch[0], count)
    for row in range(self.miss.shape[0]):
        wild = max((self.miss[row] / 3) ** 2 - (2 * spread) ** 2, 0)
        self.judged[row] = self.noise[row] + wild if is_given(self, row) else self.variance[row]


cdef class Kriging(Compiled):
    """Until `ask` is called, it only scores.

    Parameters
    ----------
    input, pick
        Each row's place among the `inputs`, or -1; and the row at which each pick begins.
    merit, copies
        Each row's weight among the repeats of its pick, and its number of copies.
    noise, tails, variance
        The square of each row's scale, the degrees of freedom, and the variance that weighs it.
    field, deviation, fitted
        The variance of each row's prediction from the others, its score's unit, and its first fit.
    """

    def __cinit__(
        self, Resolver resolver not None, Py_ssize_t inputs, input, pick, merit, copies, noise,
        double tails, variance, field, deviation, fitted,
    ):
        rows, columns = resolver.equations.rows.count, resolver.equations.rows.columns
        self.resolver, self.inputs, self.input, self.pick = resolver, inputs, input, pick
        self.merit, self.copies, self.noise, self.tails = merit, copies, noise, tails
        self.variance, self.field, self.deviation, self.fitted = variance, field, deviation, fitted
        if not (
            np.shape([input, merit, copies, noise, variance, field, deviation, fitted]) == (8, rows)
            and within(input + 1, inputs + 1)
            and within(self.pick, rows + 1)
        ):
            raise ValueError("the rows do not fit the equations")
        self.values, self.root, self.judged, self.miss, self.scratch = np.zeros((5, rows))
        self.weights, self.trial = np.zeros((2, columns))

    def ask(self, Rows queries not None, double scale, source, slopes, level, tolerance, most):
        """A value is scale·Gw + Jδ + level. A query's `source` is -1 if it is new."""
        if not (
            np.shape(slopes) == (len(source), 4) == (len(level), 4) == (queries.count, 4)
            and within(source + 1, self.resolver.equations.events + 1)
            and queries.columns >= len(self.weights)
        ):
            raise ValueError("the queries do not fit the equations")
        self.queries, self.scale = queries, scale
        self.source, self.slopes, self.level = source, slopes, level
        self.outputs, self.padded = queries.count, np.zeros(queries.columns)
        self.tolerance, self.most = tolerance, most

    cdef int compute(self, const double* residuals, double* out) except -1 nogil:
        cdef Py_ssize_t at, axis
        cdef double scale, constant
        cdef int status
        take(self, residuals, &self.variance[0])
        status = self.resolver.solve(
            &self.values[0], &self.root[0], &self.weights[0], self.tolerance, self.most, False
        )
        self.iterations = self.resolver.iterations
        if status > NOT_CONVERGED or not self.outputs:
            return status
        scale, constant = self.resolver.scale, self.resolver.constant
        for at in range(self.weights.shape[0]):
            self.padded[at] = self.weights[at] + scale * self.resolver.first_weights[at]
        self.queries.multiply(&self.padded[0], out)
        for at in range(self.outputs):
            out[at] = self.scale * out[at] + scale * self.level[at] + constant
            for axis in range(4 if self.source[at] >= 0 else 0):
                out[at] += self.slopes[at, axis] * self.resolver.shifts[self.source[at], axis]
        return status

    cdef int judge(self, const double* residuals) except -1 nogil:
        """Find each row's left-out miss, and its weight by Student's law, as a fit does.

        Returns whether the arithmetic allowed it.
        """
        cdef Py_ssize_t row
        cdef double left, gain, square
        cdef int _, status
        take(self, residuals, &self.noise[0])
        suspect(self)
        memset(&self.trial[0], 0, self.trial.shape[0] * sizeof(double))
        for _ in range(ROUNDS):
            take(self, residuals, &self.judged[0])
            status = self.resolver.solve(
                &self.values[0], &self.root[0], &self.trial[0], 0, STEPS, True
            )
            if status > NOT_CONVERGED:
                return False
            for row in range(self.miss.shape[0]):
                self.miss[row] = NAN
                if is_given(self, row):
                    left = self.resolver.left[row] / self.root[row]
                    gain = 1 + self.field[row] * self.root[row] ** 2
                    self.miss[row], square = left * gain, left * left + self.field[row] / gain
                    self.judged[row] = (self.tails * self.noise[row] + square) / (self.tails + 1)
                    if not abs(self.miss[row]) < 1e100 * self.deviation[row]:
                        return False
        return True

    cdef void write_scores(self, double* scores, const double* clock) noexcept nogil:
        """One for each input; NaN if it is not used. `clock` was taken off those, or is NULL."""
        cdef Py_ssize_t row, at
        for at in range(self.inputs):
            scores[at] = NAN
        for row in range(self.miss.shape[0]):
            at = self.input[row]
            if at >= 0:
                scores[at] = (self.miss[row] + (clock[at] if clock else 0)) / self.deviation[row]

    cdef void renew_weights(self) noexcept nogil:
        """Take those of the last judgement. Picks that sat out keep theirs."""
        self.variance[:] = self.judged
