"""A prepared solver as compiled code sees it: it solves, scores the picks, and reweighs them."""

import numpy as np

from libc.math cimport NAN, isfinite, isnan

from ttfill.kernels.compiled cimport (
    BAD_INPUT,
    BROKE_DOWN,
    DONE,
    NOT_CONVERGED,
    NOT_FINITE,
    WRONG_SIZE,
    Status,
    without_exception,
)


cdef class Solver(Compiled):
    """Around a `method`, which is a `ttfill._methods.protocol.SolverSetup`.

    A formulation calls Python where its first scores, new weights or other picks need a set-up.
    The `clock` errors are taken off any residuals that show them, as the weights `sign` tell.
    Other residuals, such as those of a synthetic test, are left alone.
    """

    def __cinit__(self, method, residuals, clock=None, sign=None):
        self.clock = self.sign = None
        self.method, self.current = method, method.build(~np.isnan(residuals))
        self.kriging = self.current if isinstance(self.current, Kriging) else None
        self.inputs, self.outputs = self.current.inputs, self.current.outputs
        self.last, self.pending, self.built_for = np.array([residuals] * 3, float)
        if len(self.last) != self.inputs:
            raise ValueError("residuals has the wrong length")
        if clock is not None and np.any(clock):
            self.clock, self.sign = np.reshape([clock, sign], (2, self.inputs))
            self.mends_last = True

    @property
    def residuals(self):
        """A copy of those that were last solved for, or reweighed by; NaN if not in use."""
        return np.array(self.last)

    @property
    def caveat(self):
        """What the caller should know of the last solve; most often nothing."""
        return self.method.caveat()

    @property
    def _numba_type_(self):
        from ttfill.jit import SOLVER

        return SOLVER

    cdef int call(
        self, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
    ) except -1 nogil:
        return self.solve(x, NULL, inputs, out, outputs)

    cdef int solve(
        self, const double* residuals, Use use, Py_ssize_t picks, double* out, Py_ssize_t outputs
    ) except -1 nogil:
        """`call` with only the picks that are in `use`."""
        cdef int status
        if picks != self.inputs or outputs != self.outputs:
            return WRONG_SIZE
        self.take_turn()
        try:
            status = take(self, residuals, use)
            if status != DONE:
                return status
            if self.kriging is None and uses_other_picks(self):
                rebuild(self, False)
            status = self.current.compute(&self.pending[0], out)
            self.iterations = self.current.iterations
            if status <= NOT_CONVERGED:
                self.last[:], self.mends_last = self.pending, self.mends_pending
            return status
        finally:
            self.end_turn()

    cdef int scores(self, double* out, Py_ssize_t picks) except -1 nogil:
        """The score of each of the last residuals; returns a Status."""
        if picks != self.inputs:
            return WRONG_SIZE
        self.take_turn()
        try:
            if not judge(self, &self.last[0]):
                return BROKE_DOWN
            self.screen.write_scores(out, &self.clock[0] if self.mends_last else NULL)
            return DONE
        finally:
            self.end_turn()

    cdef int reweigh(self, const double* residuals, Py_ssize_t picks, Use use=NULL) except -1 nogil:
        """Weigh the outliers among these residuals down, from now on; returns a Status."""
        cdef int status
        if picks != self.inputs:
            return WRONG_SIZE
        self.take_turn()
        try:
            status = take(self, residuals, use)
            if status != DONE:
                return status
            if not judge(self, &self.pending[0]):
                return BROKE_DOWN
            self.screen.renew_weights()
            self.last[:], self.mends_last = self.pending, self.mends_pending
            if self.kriging is None:
                rebuild(self, True)
            return DONE
        finally:
            self.end_turn()


cdef int take(Solver self, const double* residuals, Use use) noexcept nogil:
    """Check the residuals, and copy them, since the caller's output may be the same array."""
    cdef Py_ssize_t i, used = 0
    for i in range(self.inputs):
        if use and not use[i]:
            self.pending[i] = NAN
        elif isfinite(residuals[i]):
            self.pending[i], used = residuals[i], used + 1
        else:
            return NOT_FINITE
    self.mends_pending = self.clock is not None and shows_clock(self)
    if self.mends_pending:
        for i in range(self.inputs):
            self.pending[i] -= self.clock[i]
    return DONE if used else BAD_INPUT


cdef bint shows_clock(Solver self) noexcept nogil:
    """Whether the residuals hold more than half of the clock errors."""
    cdef double excess = 0
    cdef Py_ssize_t i
    for i in range(self.inputs):
        if not isnan(self.pending[i]):
            excess += self.sign[i] * (self.pending[i] - self.clock[i] / 2)
    return excess > 0


cdef bint uses_other_picks(Solver self) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.inputs):
        if (not isnan(self.pending[i])) != (not isnan(self.built_for[i])):
            return True
    return False


cdef int rebuild(Solver self, bint reweighed) except -1 with gil:
    self.current = self.method.rebuild(~np.isnan(self.pending), reweighed)
    self.built_for[:] = self.pending
    return 0


cdef int judge(Solver self, const double* residuals) except -1 nogil:
    if self.screen is None:
        with gil:
            self.screen = self.method.screen()
    return self.screen.judge(residuals)


cdef Use flags(Solver solver, const unsigned char[::1] use) except? NULL:
    if use is None:
        return NULL
    if len(use) != solver.inputs:
        raise ValueError("use has the wrong length")
    return &use[0]


def fill_values(
    Solver solver not None, const double[::1] residuals not None, const unsigned char[::1] use,
    double[::1] out not None,
):
    cdef Use used = flags(solver, use)
    cdef int status
    with nogil:
        status = solver.solve(&residuals[0], used, residuals.shape[0], &out[0], out.shape[0])
    return <Status>status


def fill_scores(Solver solver not None, double[::1] out not None):
    cdef int status
    with nogil:
        status = solver.scores(&out[0], out.shape[0])
    return <Status>status


def renew_weights(
    Solver solver not None, const double[::1] residuals not None, const unsigned char[::1] use=None
):
    cdef Use used = flags(solver, use)
    cdef int status
    with nogil:
        status = solver.reweigh(&residuals[0], residuals.shape[0], used)
    return <Status>status


# The types of the next three functions without their `except`, so that an exception stays pending.
ctypedef int (*UncheckedSolve)(
    void*, const double*, Use, Py_ssize_t, double*, Py_ssize_t
) noexcept nogil
ctypedef int (*UncheckedScores)(void*, double*, Py_ssize_t) noexcept nogil
ctypedef int (*UncheckedReweigh)(void*, const double*, Use, Py_ssize_t) noexcept nogil


cdef int solve(
    void* solver, const double* residuals, Use use, Py_ssize_t picks, double* out,
    Py_ssize_t outputs,
) except -1 nogil:
    return (<Solver>solver).solve(residuals, use, picks, out, outputs)


cdef int scores(void* solver, double* out, Py_ssize_t picks) except -1 nogil:
    return (<Solver>solver).scores(out, picks)


cdef int reweigh(void* solver, const double* residuals, Use use, Py_ssize_t picks) except -1 nogil:
    return (<Solver>solver).reweigh(residuals, picks, use)


cdef int solve_address(
    void* solver, const double* residuals, Use use, Py_ssize_t picks, double* out,
    Py_ssize_t outputs,
) noexcept nogil:
    return without_exception((<UncheckedSolve>solve)(solver, residuals, use, picks, out, outputs))


cdef int scores_address(void* solver, double* out, Py_ssize_t picks) noexcept nogil:
    return without_exception((<UncheckedScores>scores)(solver, out, picks))


cdef int reweigh_address(
    void* solver, const double* residuals, Use use, Py_ssize_t picks
) noexcept nogil:
    return without_exception((<UncheckedReweigh>reweigh)(solver, residuals, use, picks))
