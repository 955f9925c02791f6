"""A fit's linear problem again, for the residuals of a later pass of a tomography.

New residuals are a multiple of the first ones, plus a constant, plus a change. That multiple also
scales all that the fit took for known: the medians, the delays of a relocation, the centres of the
events' priors, and the picks of the other wave. Where the change shows that the caller has moved
the events, their priors follow. The other wave loses its say as the change comes to dominate.
"""

import numpy as np

from libc.math cimport isfinite, sqrt
from libc.string cimport memset

from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, NOT_CONVERGED
from ttfill.kernels.equations cimport Weighted, misfit, take_off
from ttfill.kernels.runtime cimport check_interrupt

# Prior variances, over the mean square that the picks show: so wide that they say nothing; and wide
# enough not to shrink a move, while they still tame an event with too few picks.
cdef double FREE = 1e10, AMPLE = 10


cdef void set_deviations(Resolver self, const double* variances, bint with_prior) noexcept nogil:
    cdef Py_ssize_t event, axis
    cdef double prior
    for event in range(self.equations.events):
        for axis in range(4):
            prior = self.prior[event, axis] if with_prior else 0
            self.deviations[event, axis] = sqrt(variances[axis] + prior)


cdef double project(Resolver self, const double* weights, bint shifts) noexcept nogil:
    """`left` is what the weights and the events leave of `data`. Returns Σ data·left.

    The events' δ may be added to the `shifts`.
    """
    cdef const Weighted* weighted = &self.equations.weighted
    cdef Py_ssize_t block, begin, end, event, row, i, j
    cdef double[4] taken
    cdef double total = 0, factor
    for block in range(self.equations.event.shape[0]):
        begin, end, event = weighted.first[block], weighted.first[block + 1], weighted.event[block]
        misfit(weighted, begin, end, &self.data[0], weights, &self.left[begin])
        take_off(weighted, begin, end, <double*>NULL, &self.left[begin], taken)
        for i in range(4 * shifts):
            for j in range(i, 4):
                factor = self.deviations[event, i] * self.equations._inverse[event, j, i]
                self.shifts[event, i] += factor * taken[j]
        for row in range(begin, end):
            total += self.data[row] * self.left[row]
    return total


cdef double find_scale(Resolver self, const double* values) noexcept nogil:
    """The regression of the values on the first ones, apart from all that events can explain."""
    cdef Py_ssize_t row
    cdef double own, cross = 0
    for row in range(self.root.shape[0]):
        self.data[row] = self.root[row] * self.first[row]
    own = project(self, NULL, False)
    for row in range(self.root.shape[0]):
        cross += self.root[row] * values[row] * self.left[row]
    return cross / own if own > 0 else 0


cdef double follow(Resolver self, const double* values) noexcept nogil:
    """Find the scale, the constant and the events' moves, and widen their priors by the doubt in
    those. Returns the mean square of the change that is left, in units of the noise.
    """
    cdef Py_ssize_t block, row, axis, events = 0, picks = 0
    cdef double[4] information = [0, 0, 0, 0]
    cdef double[4] variances
    cdef double weight, pull, whole = 0, by_time = 0, rest, excess, unknowns
    for block in range(self.equations.event.shape[0]):
        weight = 0
        for row in range(self.equations.first[block], self.equations.first[block + 1]):
            weight, picks = weight + self.root[row], picks + (self.root[row] > 0)
            for axis in range(4):
                information[axis] += (self.root[row] * self.equations.slopes[row, axis]) ** 2
        events += weight > 0
    for axis in range(4):
        variances[axis] = FREE * events / information[axis] if information[axis] > 0 else 0
    set_deviations(self, variances, False)
    self.equations.weigh(&self.root[0], &self.deviations[0, 0])
    self.scale, self.constant = find_scale(self, values), 0
    for row in range(self.root.shape[0]):
        self.data[row] = self.root[row] * (values[row] - self.scale * self.first[row])
        self.constant += self.root[row] * self.data[row] / information[3]
    for block in range(self.equations.event.shape[0]):
        weight = pull = 0
        for row in range(self.equations.first[block], self.equations.first[block + 1]):
            self.data[row] -= self.root[row] * self.constant
            weight, pull = weight + self.root[row] ** 2, pull + self.root[row] * self.data[row]
            whole += self.data[row] ** 2
        by_time += pull * pull / weight if weight > 0 else 0
    rest = max(project(self, NULL, False), 0)
    # A change that the noise could give moves nothing.
    for axis in range(4):
        unknowns = events if axis == 3 else 3 * events
        excess = (by_time if axis == 3 else whole - rest - by_time) / unknowns
        variances[axis] *= AMPLE / FREE * max(excess - 1 - 3 * sqrt(2 / unknowns), 0)
    set_deviations(self, variances, False)
    self.equations.weigh(&self.root[0], &self.deviations[0, 0])
    memset(&self.shifts[0, 0], 0, 4 * self.equations.events * sizeof(double))
    project(self, NULL, True)
    for axis in range(4):
        if variances[axis] > 0:
            variances[axis] = min(variances[axis], rest / information[axis])
    set_deviations(self, variances, True)
    return rest / max(picks, 1) if picks else -1


cdef void pose(
    Resolver self, const double* values, const double* root, double say, bint free
) noexcept nogil:
    """The weighted data about the centres of the events' priors, which go into `shifts`.

    A centre is where the first solution, with the force that it put on the event, is at rest.
    """
    cdef Py_ssize_t block, row, event, axis
    cdef double[4] moves
    cdef double pushed, variance, value
    for block in range(self.equations.event.shape[0]):
        event = self.equations.event[block]
        for axis in range(4):
            moves[axis] = self.shifts[event, axis]
            pushed = self.deviations[event, axis] ** 2 * self.force[event, axis]
            self.shifts[event, axis] += self.scale * (self.first_shifts[event, axis] - pushed)
            if free:
                variance = self.deviations[event, axis] ** 2 + self.freedom[event, axis]
                self.deviations[event, axis] = sqrt(variance)
        for row in range(self.equations.first[block], self.equations.first[block + 1]):
            value = values[row] - self.constant if self.given[row] else self.scale * self.first[row]
            for axis in range(4):
                value += self.equations.slopes[row, axis] * (
                    (0 if self.given[row] else moves[axis]) - self.shifts[event, axis]
                )
            self.root[row] = root[row] * (1 if self.given[row] else say)
            self.data[row] = self.root[row] * (value - self.scale * self.level[row])
    self.equations.weigh(&self.root[0], &self.deviations[0, 0])


cdef class Resolver:
    """Around the `equations` of a first solve.

    Parameters
    ----------
    given, first, level
        For each row: whether the caller gives it, its first residual, and the part that was known.
    weights, precision, preconditioner
        For each column.
    shifts, force, prior, freedom
        For each event: its δ, the JᵀW of what was left, the prior's variances, and what is added
        to those in a solve that is `free` to locate it again.
    sensitivity
        The size of the first solve's right-hand side, over that of its data.
    """

    def __cinit__(
        self, Equations equations not None, given, first, level, weights, precision, preconditioner,
        shifts, force, prior, freedom, double sensitivity,
    ):
        rows, columns = equations.rows.count, equations.rows.columns
        if not (
            np.shape([given, first, level]) == (3, rows)
            and np.shape([weights, precision, preconditioner]) == (3, columns)
            and np.shape([shifts, force, prior, freedom]) == (4, equations.events, 4)
        ):
            raise ValueError("the first solve does not fit the equations")
        self.equations, self.gradients = equations, Gradients(equations, False)
        self.given, self.first, self.level, self.sensitivity = given, first, level, sensitivity
        self.first_weights, self.precision, self.preconditioner = weights, precision, preconditioner
        self.first_shifts, self.force, self.prior = shifts, force, prior
        self.freedom = freedom
        self.root, self.data, self.left = np.zeros((3, rows))
        self.deviations, self.shifts = np.zeros((2, equations.events, 4))

    cdef int solve(
        self, const double* values, const double* root, double* weights, double tolerance,
        Py_ssize_t most, bint free,
    ) except -1 nogil:
        """Each row has a value, and the root of its weight, which is 0 if it sits out.

        On entry and on exit, `weights` holds the solution less that multiple of the first one.
        `left` is then what the solution leaves of each weighted row.
        """
        cdef Py_ssize_t row, column, columns = self.precision.shape[0]
        cdef double rest, whole, size
        for row in range(self.root.shape[0]):
            self.root[row] = root[row] * self.given[row]
        rest = follow(self, values)
        pose(self, values, root, abs(self.scale) / sqrt(self.scale**2 + rest) if rest else 1, free)
        whole = self.sensitivity * sqrt(max(project(self, NULL, False), 0))
        if not (isfinite(whole + self.scale + rest) and rest >= 0):
            return BROKE_DOWN
        for column in range(columns):
            weights[column] += self.scale * self.first_weights[column]
        size = self.begin(weights)
        if not size < whole:  # the last solution is no better a start than none
            memset(weights, 0, columns * sizeof(double))
            size = self.begin(weights)
        self.iterations = 0
        try:
            while size > tolerance * whole and self.iterations < most:
                check_interrupt()
                size, self.iterations = self.gradients.advance(), self.iterations + 1
            project(self, weights, True)
        finally:
            for column in range(columns):
                weights[column] -= self.scale * self.first_weights[column]
        if not isfinite(size):
            return BROKE_DOWN
        return NOT_CONVERGED if size > tolerance * whole else DONE

    cdef double begin(self, double* weights) noexcept nogil:
        return self.gradients.begin(
            weights, &self.data[0], &self.precision[0], &self.preconditioner[0]
        )
