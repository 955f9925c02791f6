"""One checked entry, for Python, Cython and Numba, to any map from one array to another."""

import numpy as np

from cpython.exc cimport PyErr_Clear, PyErr_ExceptionMatches, PyErr_SetInterrupt
from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport isfinite

from ttfill.kernels.runtime cimport fork_count


cdef class Compiled:
    """A kernel with its set-up done and its scratch memory allocated."""

    def __cinit__(self, *args, **options):
        self.lock, self.forks = PyThread_allocate_lock(), fork_count()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int call(
        self, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
    ) except -1 nogil:
        """Check, then compute; returns a Status. Calls on one object take turns."""
        if inputs != self.inputs or outputs != self.outputs:
            return WRONG_SIZE
        if not all_finite(x, inputs):
            return NOT_FINITE
        self.take_turn()
        try:
            return self.compute(x, out)
        finally:
            self.end_turn()

    cdef void take_turn(self) noexcept nogil:
        if self.forks != fork_count():
            with gil:  # so that only one thread does this
                if self.forks != fork_count():  # the thread that may hold the lock is gone
                    PyThread_acquire_lock(self.lock, NOWAIT_LOCK)
                    PyThread_release_lock(self.lock)
                    self.forks = fork_count()
        if not PyThread_acquire_lock(self.lock, NOWAIT_LOCK):
            with gil:  # a caller that holds the GIL must let go of it while it waits
                with nogil:
                    PyThread_acquire_lock(self.lock, WAIT_LOCK)

    cdef void end_turn(self) noexcept nogil:
        PyThread_release_lock(self.lock)

    @property
    def _numba_type_(self):
        from ttfill.jit import COMPILED  # Numba loads only when it is the one that asks

        return COMPILED

    def __call__(self, const double[::1] x not None, double[::1] out not None):
        cdef int status
        with nogil:
            status = self.call(&x[0], x.shape[0], &out[0], out.shape[0])
        return Status(status)


cdef class Interpreted(Compiled):
    """A map in Python, as a function of the input and of the array to fill."""

    def __cinit__(self, function, Py_ssize_t inputs, Py_ssize_t outputs):
        self.function, self.inputs, self.outputs = function, inputs, outputs

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        with gil:
            self.function(np.array(<double[:self.inputs]>x), np.asarray(<double[:self.outputs]>out))
        return DONE


cdef bint all_finite(const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint finite = True
    for i in range(size):
        finite &= isfinite(x[i]) != 0
    return finite


# The type of `call` without its `except`, so that an exception stays pending.
ctypedef int (*Unchecked)(void*, const double*, Py_ssize_t, double*, Py_ssize_t) noexcept nogil


cdef int call(
    void* compiled, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
) except -1 nogil:
    return (<Compiled>compiled).call(x, inputs, out, outputs)


cdef int call_address(
    void* compiled, const double* x, Py_ssize_t inputs, double* out, Py_ssize_t outputs
) noexcept nogil:
    """`Compiled.call` for callers that know only addresses."""
    return without_exception((<Unchecked>call)(compiled, x, inputs, out, outputs))


cdef int without_exception(int status) noexcept nogil:
    """STOPPED in place of an exception that is pending. Ctrl-C is left for the caller to meet."""
    if status >= 0:
        return status
    with gil:
        if PyErr_ExceptionMatches(KeyboardInterrupt):
            PyErr_SetInterrupt()
        PyErr_Clear()
    return STOPPED
