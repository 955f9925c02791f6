"""What every kernel needs of the process: forks, interrupts and scratch memory."""

import os
import threading

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

from ttfill.kernels.lanes cimport vectorised


cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef int forks = 0
cdef unsigned long signalled_thread = threading.main_thread().ident  # or 0, for none


def _note_fork():
    global forks, signalled_thread
    forks, signalled_thread = forks + 1, threading.get_ident()


def _began_as_fork():
    """Whether this process was forked before it imported us. Linux has a flag for that."""
    try:
        with open("/proc/self/stat", "rb") as status:
            return bool(int(status.read().rpartition(b")")[2].split()[6]) & 0x40)  # PF_FORKNOEXEC
    except (OSError, IndexError, ValueError):
        return False


forks = _began_as_fork()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


cdef int fork_count() noexcept nogil:
    return forks


cdef vectorised multiply_add(double a, double b, double* total) noexcept nogil:
    total[0] += a * b


def uses_fma(double step=2.0 ** -30):
    """Whether the loader picked the clones for AVX2: only theirs round a·b + c once."""
    cdef double total = -1
    multiply_add(1 + step, 1 - step, &total)
    return total != 0


def leave_signals_to_the_host():
    """For a program that embeds Python, whose solves then never wait for the GIL."""
    global signalled_thread
    signalled_thread = 0


cdef int check_interrupt() except -1 nogil:
    if PyThread_get_thread_ident() != signalled_thread:
        return 0
    with gil:
        return PyErr_CheckSignals()


cdef class Arena:
    """Cache-aligned buffers that live as long as the arena does."""

    def __cinit__(self):
        self.blocks = []

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        """Zeros."""
        return keep(self, np.zeros(count + 8))

    cdef double* unset(self, Py_ssize_t count) except NULL:
        return keep(self, np.empty(count + 8))


cdef double* keep(Arena self, double[::1] block) except NULL:
    self.blocks.append(block)
    return &block[(-<size_t>&block[0] % 64) // 8]


cdef class Grouping:
    """Group g is member[start[g]:start[g + 1]], in the order of `within`."""

    def __cinit__(self, group, Py_ssize_t groups, within):
        self.member = np.argsort(group * (within.max() + 1) + within)
        self.start = np.append(0, np.bincount(group, minlength=groups).cumsum())
