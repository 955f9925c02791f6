"""What every kernel needs of the process: forks, interrupts, threads and scratch memory."""

import os
import threading

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport INFINITY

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


# Sharing a loop among threads. A team waits for its slowest thread, and one that shares its core
# with another process is away for milliseconds, where our loops take microseconds. So we count the
# time that a team saves over one of half its size. When extra threads lose time, teams are halved
# for a while.
cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #else
    #define omp_get_max_threads() 1
    #define omp_get_wtime() 0.0
    #endif
    #ifdef __GNUC__
    #define ttfill_claim(next) __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)
    #else
    #include <intrin.h>
    #define ttfill_claim(next) _InterlockedExchangeAdd64(next, 1)
    #endif
    """
    int omp_get_max_threads()
    double now "omp_get_wtime"()
    Py_ssize_t claim "ttfill_claim"(Py_ssize_t* next)  # adds 1 atomically; returns the old value

cdef enum:
    MOST_THREADS = 256
    HELPED = 2  # how many others a thread helps, once its own items are done

cdef double OPENING = 0.003, MOST_SAVED = 0.01  # s
cdef double PAUSE = 30  # times what a team has lost, so that trying again costs about 3%

ctypedef struct Share:
    Py_ssize_t next, end
    double pace        # the time that an item took
    double[13] unused  # keeps threads off each other's cache lines

# Callers on other threads may race for these, at the cost of a team that is not the best.
cdef double balance = OPENING, pause_ends = 0
cdef int largest_in_pause = 1


cdef int team(int threads) noexcept nogil:
    """How many threads may start. OpenMP's pool does not survive a fork, so a child has one."""
    return 1 if fork_count() else max(1, min(threads, <int>MOST_THREADS))


def available_threads():
    """The cores that this process may use, or OMP_NUM_THREADS; 1 in a build without OpenMP."""
    return team(omp_get_max_threads())


cdef void share_out(Task task, void* work, Py_ssize_t count, int threads) noexcept nogil:
    """Do the task for each index. A thread starts on the same share each time, for its cache."""
    cdef Share[MOST_THREADS] shares
    cdef Py_ssize_t index
    cdef int thread, size = min(team(threads), count)
    cdef double pace = INFINITY, start = now() if size > 1 else 0
    if start < pause_ends:
        size = min(size, largest_in_pause)
    if size <= 1:
        for index in range(count):
            task(work, index, 0)
        return
    for thread in range(size):
        shares[thread].next = count * thread // size
        shares[thread].end = count * (thread + 1) // size
    for thread in prange(size, num_threads=size, schedule="static", chunksize=1):
        take_part(task, work, shares, thread, size)
    for thread in range(size):
        pace = min(pace, shares[thread].pace)  # that of a thread which was not held up
    book(size, count * pace / (size // 2) - (now() - start))


cdef void take_part(Task task, void* work, Share* shares, int thread, int size) noexcept nogil:
    cdef Py_ssize_t index, done = 0
    cdef double start = now()
    cdef Share* share
    cdef int ahead
    for ahead in range(min(size, HELPED + 1)):
        share = &shares[(thread + ahead) % size]
        index = claim(&share.next)
        while index < share.end:
            task(work, index, thread)
            done += 1
            index = claim(&share.next)
    shares[thread].pace = (now() - start) / done if done else INFINITY


cdef void book(int size, double saved) noexcept nogil:
    global balance, pause_ends, largest_in_pause
    balance = min(balance + saved, MOST_SAVED)
    if balance < 0:
        pause_ends = now() + PAUSE * min(OPENING - balance, 0.1)
        balance, largest_in_pause = OPENING, size // 2
