"""Sharing a loop among threads, for as long as that pays.

A team waits for its slowest thread. One that shares its core with another process is away for
milliseconds at a time, and our loops take microseconds. So a ledger is kept of the time that a team
saves over one of half its size. When it is overdrawn, teams are halved for a while.
"""

from cython.parallel cimport prange
from libc.math cimport INFINITY

from ttfill.kernels.runtime cimport fork_count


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
