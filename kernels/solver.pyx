"""A prepared solver as compiled code sees it: it solves, scores the picks, and reweighs them."""

import numpy as np

from libc.string cimport memcpy

from ttfill.kernels.compiled cimport (
    BROKE_DOWN,
    DONE,
    NOT_CONVERGED,
    WRONG_SIZE,
    Status,
    check_inputs,
    without_exception,
)


cdef class Solver(Compiled):
    """Around a `method` with the protocol of `ttfill._methods.protocol.Solver`.

    Python is called only to set up the first scores, and where new weights need a new set-up.
    """

    def __cinit__(self, method, residuals):
        self.method, self.current = method, method.build()
        self.kriging = self.current if isinstance(self.current, Kriging) else None
        self.inputs, self.outputs = self.current.inputs, self.current.outputs
        self.last, self.pending = np.array([residuals, residuals], float)
        if len(self.last) != self.inputs:
            raise ValueError("residuals has the wrong length")

    @property
    def residuals(self):
        """A copy of those that were last solved for, or reweighed by."""
        return np.array(self.last)

    @property
    def _numba_type_(self):
        from ttfill.jit import SOLVER

        return SOLVER

    cdef int compute(self, const double* residuals, double* out) except -1 nogil:
        cdef int status
        memcpy(&self.pending[0], residuals, self.inputs * sizeof(double))  # `out` may be the same
        status = self.current.compute(&self.pending[0], out)
        self.iterations = self.current.iterations
        if status <= NOT_CONVERGED:
            memcpy(&self.last[0], &self.pending[0], self.inputs * sizeof(double))
        return status

    cdef int scores(self, double* out, Py_ssize_t picks) except -1 nogil:
        """The score of each of the last residuals; returns a Status."""
        if picks != self.inputs:
            return WRONG_SIZE
        self.take_turn()
        try:
            if not judge(self, &self.last[0]):
                return BROKE_DOWN
            self.screen.write_scores(out)
            return DONE
        finally:
            self.end_turn()

    cdef int reweigh(self, const double* residuals, Py_ssize_t picks) except -1 nogil:
        """Weigh the outliers among these residuals down, from now on; returns a Status."""
        cdef int status = check_inputs(self, residuals, picks)
        if status != DONE:
            return status
        self.take_turn()
        try:
            if not judge(self, residuals):
                return BROKE_DOWN
            self.screen.renew_weights()
            memcpy(&self.last[0], residuals, self.inputs * sizeof(double))
            if self.kriging is None or not self.kriging.form.suits(&self.kriging.merging.extra[0]):
                with gil:
                    self.current = self.method.rebuild()
            return DONE
        finally:
            self.end_turn()


cdef int judge(Solver self, const double* residuals) except -1 nogil:
    if self.screen is None:
        with gil:
            self.screen = self.method.screen()
    return self.screen.judge(residuals)


def fill_scores(Solver solver not None, double[::1] out not None):
    cdef int status
    with nogil:
        status = solver.scores(&out[0], out.shape[0])
    return <Status>status


def renew_weights(Solver solver not None, const double[::1] residuals not None):
    cdef int status
    with nogil:
        status = solver.reweigh(&residuals[0], residuals.shape[0])
    return <Status>status


# The types of the next two functions without their `except`, so that an exception stays pending.
ctypedef int (*UncheckedScores)(void*, double*, Py_ssize_t) noexcept nogil
ctypedef int (*UncheckedReweigh)(void*, const double*, Py_ssize_t) noexcept nogil


cdef int scores(void* solver, double* out, Py_ssize_t picks) except -1 nogil:
    return (<Solver>solver).scores(out, picks)


cdef int reweigh(void* solver, const double* residuals, Py_ssize_t picks) except -1 nogil:
    return (<Solver>solver).reweigh(residuals, picks)


cdef int scores_address(void* solver, double* out, Py_ssize_t picks) noexcept nogil:
    return without_exception((<UncheckedScores>scores)(solver, out, picks))


cdef int reweigh_address(void* solver, const double* residuals, Py_ssize_t picks) noexcept nogil:
    return without_exception((<UncheckedReweigh>reweigh)(solver, residuals, picks))
