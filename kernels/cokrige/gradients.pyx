"""Preconditioned conjugate gradients for the weights of G's columns, in all the lanes at once.

Each lane minimises yᵀ(I − QQᵀ)y + stiffness·Σ precision·(x − centre)², for y = data − gain·Gx. The
product takes an event at a time, so that the way back finds its rows in the cache.
"""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from libc.string cimport memset

from ttfill.kernels.equations cimport address, misfit, spread_back, take_off
from ttfill.kernels.lanes cimport ceil_div, vectorised
from ttfill.kernels.rows cimport add_product, add_scaled, clear, lanes_of, set_scaled
from ttfill.kernels.runtime cimport Task, share_out

cdef enum:
    BLOCK = 1024  # columns in a task


cdef inline void load(floating* out, const double* each) noexcept nogil:
    cdef int lane
    for lane in range(lanes_of(out)):
        out[lane] = each[lane]


cdef inline void report(State* state, Py_ssize_t task, const floating* total) noexcept nogil:
    cdef int lane
    for lane in range(lanes_of(total)):
        state.partial[task * WIDE + lane] += total[lane]


cdef inline void multiply(State* state, Py_ssize_t share, floating* sums) noexcept nogil:
    """Add Gᵀ·gain·(what the events leave of y) to the share's sums, and total y·that."""
    cdef const Weighted* weighted = state.weighted
    cdef Py_ssize_t block, begin, end, at, lanes = lanes_of(sums)
    cdef floating* y = <floating*>state.scratch + share * state.longest * lanes
    cdef const floating* data = <const floating*>state.data if state.starting else NULL
    cdef const floating* x = <floating*>(state.x if state.starting else state.direction)
    cdef const floating* pull = NULL
    cdef floating[4 * WIDE] taken
    cdef floating[WIDE] total
    for block in range(weighted.shares[share], weighted.shares[share + 1]):
        begin, end = weighted.first[block], weighted.first[block + 1]
        if state.starting and state.pull:
            pull = <const floating*>state.pull + 4 * lanes * weighted.event[block]
        misfit(weighted, begin, end, data, x, y)
        clear(total)
        for at in range(end - begin):
            add_product(total, 1, y + at * lanes, y + at * lanes)
        take_off(weighted, begin, end, pull, y, taken)
        for at in range(4):
            add_product(total, -1, taken + at * lanes, taken + at * lanes)
        report(state, share, total)
        spread_back(weighted, begin, end, y, sums + share * state.columns * lanes)


cdef inline void update(State* state, Py_ssize_t block, floating* x) noexcept nogil:
    """Collect the shares' sums, step along the direction, and total rᵀMr."""
    cdef Py_ssize_t column, at, share, lanes = lanes_of(x)
    cdef floating* residual = <floating*>state.residual
    cdef floating* sums
    cdef floating[WIDE] alpha, stiffness, change, away, total
    load(alpha, state.alpha)
    load(stiffness, state.stiffness)
    clear(total)
    for column in range(block * BLOCK, min((block + 1) * BLOCK, state.columns)):
        at = column * lanes
        set_scaled(away, 1, (x if state.starting else <floating*>state.direction) + at)
        if state.starting and state.centre:
            add_scaled(away, -1, <const floating*>state.centre + at)
        clear(change)
        add_product(change, -state.precision[column], stiffness, away)
        for share in range(state.shares):
            sums = <floating*>state.sums + share * state.columns * lanes + at
            add_scaled(change, 1, sums)
            clear(sums)
        if state.starting:
            set_scaled(residual + at, 1, change)
        else:
            add_product(residual + at, 1, alpha, change)
            add_product(x + at, 1, alpha, away)
        add_product(total, state.preconditioner[column], residual + at, residual + at)
    report(state, block, total)


cdef inline void redirect(State* state, Py_ssize_t block, floating* direction) noexcept nogil:
    """The next direction, and the total of precision·direction²."""
    cdef Py_ssize_t column, at, lanes = lanes_of(direction)
    cdef floating[WIDE] beta, new, total
    load(beta, state.beta)
    clear(total)
    for column in range(block * BLOCK, min((block + 1) * BLOCK, state.columns)):
        at = column * lanes
        set_scaled(new, state.preconditioner[column], <floating*>state.residual + at)
        if not state.starting:
            add_product(new, 1, beta, direction + at)
        set_scaled(direction + at, 1, new)
        add_product(total, state.precision[column], new, new)
    report(state, block, total)


cdef vectorised multiply_task(State* state, Py_ssize_t share, int thread) noexcept nogil:
    if state.wide:
        multiply(state, share, <float*>state.sums)
    else:
        multiply(state, share, <double*>state.sums)


cdef vectorised update_task(State* state, Py_ssize_t block, int thread) noexcept nogil:
    if state.wide:
        update(state, block, <float*>state.x)
    else:
        update(state, block, <double*>state.x)


cdef vectorised redirect_task(State* state, Py_ssize_t block, int thread) noexcept nogil:
    if state.wide:
        redirect(state, block, <float*>state.direction)
    else:
        redirect(state, block, <double*>state.direction)


cdef inline double share_of(double part, double whole) noexcept nogil:
    """A lane that is solved exactly takes no more steps."""
    return part / whole if whole > 0 else 0


cdef void run(Gradients self, Task task, Py_ssize_t count, double* totals) noexcept nogil:
    cdef Py_ssize_t index
    cdef int lane
    memset(self.state.partial, 0, count * WIDE * sizeof(double))
    share_out(task, &self.state, count, self.equations.threads)
    for lane in range(WIDE):
        totals[lane] = 0
        for index in range(count):
            totals[lane] += self.state.partial[index * WIDE + lane]


cdef double turn(Gradients self) noexcept nogil:
    """All that follows a product. Returns the size of the first lane's residual."""
    cdef Py_ssize_t blocks = ceil_div(self.state.columns, BLOCK)
    cdef double[WIDE] energy
    cdef int lane
    run(self, <Task>update_task, blocks, energy)
    for lane in range(WIDE):
        self.state.beta[lane] = share_of(energy[lane], self.energy[lane])
        self.energy[lane] = energy[lane]
    run(self, <Task>redirect_task, blocks, self.prior_energy)
    return sqrt(energy[0])


cdef class Gradients:
    """The memory for solves of some `Equations`: `wide` ones, or those of one lane."""

    def __cinit__(self, Equations equations not None, bint wide):
        cdef State* state = &self.state
        cdef Py_ssize_t size = WIDE // 2 if wide else 1  # of a vector, in doubles
        self.equations, self.arena = equations, Arena()
        state.weighted, state.wide = &equations.weighted, wide
        state.columns = equations.rows.columns
        state.shares, state.longest = len(equations.shares) - 1, np.diff(equations.first).max()
        state.residual = self.arena.unset(size * state.columns)
        state.direction = self.arena.unset(size * state.columns)
        state.sums = self.arena.doubles(size * state.columns * state.shares)
        state.scratch = self.arena.unset(size * state.longest * state.shares)
        state.partial = self.arena.doubles(WIDE * (state.columns // BLOCK + 1 + state.shares))
        state.stiffness[0] = 1

    def adopt(self, Equations equations not None):
        """Carry on with the same rows under other weights. Returns whether they are the same."""
        same = equations.rows is self.equations.rows and equations.events == self.equations.events
        if same := same and np.array_equal(equations.first, self.equations.first):
            self.equations, self.state.weighted = equations, &equations.weighted
        return same

    def start(self, x, data, precision, preconditioner, centre=None, pull=None, stiffness=(1,)):
        """From `x`, which the steps then change. Returns the size of the first lane's residual."""
        cdef State* state = &self.state
        cdef double size
        columns = (state.columns,)
        cdef void* first = address(x, columns, state.wide)
        cdef void* given = address(data, (self.equations.rows.count,), state.wide)
        cdef double* prior = <double*>address(precision, columns, False)
        cdef double* scales = <double*>address(preconditioner, columns, False)
        state.centre = address(centre, columns, state.wide)
        state.pull = address(pull, (self.equations.events, 4), state.wide)
        state.stiffness = np.resize(stiffness, WIDE).tolist()
        self.kept = x.ravel(), precision.ravel(), preconditioner.ravel()
        with nogil:
            size = self.begin(first, given, prior, scales)
        return size

    def step(self):
        cdef double size
        if self.kept is None:
            raise ValueError("the solve has not been started")
        with nogil:
            size = self.advance()
        return size

    cdef double begin(
        self, void* x, const void* data, const double* precision, const double* preconditioner
    ) noexcept nogil:
        cdef double[WIDE] unused
        self.state.x, self.state.data, self.state.starting = x, data, True
        self.state.precision, self.state.preconditioner = precision, preconditioner
        run(self, <Task>multiply_task, self.state.shares, unused)
        return turn(self)

    cdef double advance(self) noexcept nogil:
        cdef double[WIDE] curvature
        cdef int lane
        self.state.starting = False
        run(self, <Task>multiply_task, self.state.shares, curvature)
        for lane in range(WIDE):
            curvature[lane] += self.state.stiffness[lane] * self.prior_energy[lane]
            self.state.alpha[lane] = share_of(self.energy[lane], curvature[lane])
        self.gain = self.state.alpha[0] * self.energy[0]
        return turn(self)
