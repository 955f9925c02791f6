"""Solves with (K + Δ)⁻¹ on small blocks of picks, for any diagonal Δ of extra noise.

Only P = K⁻¹ is kept. Few picks are *suspects*, with extra noise, so Woodbury's identity needs just
a small system. The suspects' values are zeroed before P is applied, so that a wild one cannot round
the others away. A pick that is not in use is a suspect whose extra noise is infinite.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcmp, memcpy, memset

from ttfill.kernels.lanes cimport ceil_div, dot, vectorised
from ttfill.kernels.runtime cimport Task, share_out, team, within

cdef double SLIGHT = 1e-9  # extra noise that is no more of a pick's variance counts as none


cdef class BlockSolver:
    """Finds the `weights` (K + Δ)⁻¹y and the `cleaned` values y − Δ·weights of each block.

    The blocks are arrays of `members` among a number of `picks`. This class serves a single solve,
    with a Python function from y and Δ to each block's weights.
    """

    def __cinit__(self, Py_ssize_t picks, members, function, int threads=1):
        self.picks, self.count, self.function = picks, len(members), function
        self.member, self.threads = np.concatenate(members), min(team(threads), self.count)
        self.start = np.cumsum([0, *map(len, members)], dtype=np.intp)
        if not within(self.member, picks):
            raise ValueError("a block does not fit the picks")
        self.weights, self.cleaned = np.zeros((2, len(self.member)))

    cdef int solve(self, const double* values, const double* extra) except -1 nogil:
        with gil:
            y, delta = np.array(<double[:self.picks]>values), np.array(<double[:self.picks]>extra)
            np.concatenate(self.function(y, delta), out=np.asarray(self.weights))
            np.subtract(y[self.member], delta[self.member] * self.weights, np.asarray(self.cleaned))
        return 0


cdef class Inverses(BlockSolver):
    """For many solves: in place of the function, it takes each block's packed inverse P."""

    def __cinit__(self, Py_ssize_t picks, members, inverses, int threads=1):
        cdef const double[::1] inverse
        cdef Py_ssize_t index, size
        cdef Arena arena = Arena()
        self.kept, self.arena = list(inverses), arena
        if [len(kept) for kept in self.kept] != [packed(len(rows), 0) for rows in members]:
            raise ValueError("the inverses do not fit their blocks")
        self.blocks = <Block*>arena.doubles(self.count * ceil_div(sizeof(Block), 8))
        for index, inverse in enumerate(self.kept):
            size = len(members[index])
            # The system gives memory only to the part of the factor that is ever used.
            self.blocks[index] = Block(
                size, &self.member[self.start[index]], &inverse[0], arena.doubles(size), 0,
                <Py_ssize_t*>arena.unset(size), arena.unset(packed(size, 0)),
            )
        self.work = <Work*>arena.doubles(self.threads * ceil_div(sizeof(Work), 8))
        size = max(map(len, members))
        for index in range(self.threads):
            self.work[index] = Work(
                arena.unset(size), arena.unset(size), arena.unset(size), arena.unset(size),
                arena.unset(size),
            )

    cdef int solve(self, const double* values, const double* extra) except -1 nogil:
        self.values, self.extra = values, extra
        share_out(<Task>solve_and_keep, <void*>self, self.count, self.threads)
        return 0


cdef void solve_and_keep(Inverses self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Work work = self.work[thread]
    work.weights, work.cleaned = &self.weights[self.start[index]], &self.cleaned[self.start[index]]
    gather(&self.blocks[index], self.values, self.extra, &work)
    solve_block(&self.blocks[index], &work)


cdef void gather(
    Block* block, const double* values, const double* extra, Work* work
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(block.size):
        work.values[i], work.extra[i] = values[block.picks[i]], extra[block.picks[i]]


cdef vectorised multiply(Block* block, const double* x, double* out) noexcept nogil:
    """out = P·x."""
    cdef const double* row = block.inverse
    cdef Py_ssize_t i, j
    cdef double own
    for i in range(block.size):
        own = x[i]
        for j in range(i):
            out[j] += own * row[j]
        out[i] = dot(row, x, i + 1)
        row += i + 1


cdef inline double row_times(Block* block, Py_ssize_t i, const double* x) noexcept nogil:
    """(P·x)[i]."""
    cdef double total = dot(block.inverse + packed(i, 0), x, i + 1)
    cdef Py_ssize_t j, at = packed(i, i)
    for j in range(i + 1, block.size):
        at += j
        total += block.inverse[at] * x[j]
    return total


cdef vectorised factorise(Block* block, const double* extra) noexcept nogil:
    """Find the suspects and their factor, unless the block has those of this extra noise."""
    cdef Py_ssize_t k, j, pick
    cdef double* row
    cdef double* other
    if not memcmp(block.extra, extra, block.size * sizeof(double)):
        return
    memcpy(block.extra, extra, block.size * sizeof(double))
    block.count = 0
    for pick in range(block.size):
        block.suspects[block.count] = pick
        block.count += extra[pick] * block.inverse[packed(pick, pick)] > SLIGHT
    for k in range(block.count):
        pick, row = block.suspects[k], block.factor + packed(k, 0)
        for j in range(k):
            other = block.factor + packed(j, 0)
            row[j] = block.inverse[packed(pick, block.suspects[j])] - dot(row, other, j)
            row[j] /= other[j]
        row[k] = block.inverse[packed(pick, pick)]
        row[k] = sqrt(max(row[k] - dot(row, row, k), 1e-15 * row[k]) + 1 / extra[pick])


cdef vectorised solve_suspects(Block* block, double* x) noexcept nogil:
    """x = (Δ⁻¹ + P)⁻¹x, with an entry for each suspect."""
    cdef Py_ssize_t j, k
    cdef const double* row
    for k in range(block.count):
        row = block.factor + packed(k, 0)
        x[k] = (x[k] - dot(row, x, k)) / row[k]
    for k in range(block.count - 1, -1, -1):
        row = block.factor + packed(k, 0)
        x[k] /= row[k]
        for j in range(k):
            x[j] -= x[k] * row[j]


cdef void clean(Block* block, Work* work) noexcept nogil:
    """From the work's values y and extra noise Δ, its cleaned values K(K + Δ)⁻¹y."""
    cdef Py_ssize_t i, k
    cdef double* small = work.scratch
    factorise(block, work.extra)
    memcpy(work.cleaned, work.values, block.size * sizeof(double))
    for k in range(block.count):
        work.cleaned[block.suspects[k]] = 0
    for k in range(block.count):
        i = block.suspects[k]
        small[k] = work.values[i] / work.extra[i] - row_times(block, i, work.cleaned)
    solve_suspects(block, small)
    for k in range(block.count):
        work.cleaned[block.suspects[k]] = small[k]


cdef void clean_transposed(Block* block, Work* work) noexcept nogil:
    """The transpose of `clean`, for values that are zero but at the suspects."""
    cdef Py_ssize_t i, k
    cdef double* small = work.scratch
    factorise(block, work.extra)
    for k in range(block.count):
        small[k] = work.values[block.suspects[k]]
    solve_suspects(block, small)
    memset(work.values, 0, block.size * sizeof(double))
    for k in range(block.count):
        work.values[block.suspects[k]] = -small[k]
    multiply(block, work.values, work.cleaned)
    for k in range(block.count):
        i = block.suspects[k]
        work.cleaned[i] = small[k] / work.extra[i]


cdef void solve_block(Block* block, Work* work) noexcept nogil:
    """Its cleaned values, and its weights (K + Δ)⁻¹y."""
    clean(block, work)
    multiply(block, work.cleaned, work.weights)
