"""Solves with (K + Δ)⁻¹ on small blocks of picks, for any diagonal Δ of extra noise.

Only P = K⁻¹ is kept. Few picks are suspects, with extra noise, so Woodbury's identity needs just a
small system. It is arranged so that a wild value never meets P, and cannot round the others away.
"""

from libc.math cimport sqrt

from ttfill.kernels.lanes cimport ceil_div, dot, vectorised
from ttfill.kernels.runtime cimport within
from ttfill.kernels.teams cimport team

cdef double SLIGHT = 1e-9  # extra noise that is no more of a pick's variance counts as none


cdef class Inverses:
    """Blocks among a number of `picks`, each given as its picks and its packed inverse."""

    def __cinit__(self, Py_ssize_t picks, blocks, int threads):
        cdef const Py_ssize_t[::1] members
        cdef const double[::1] inverse
        cdef Py_ssize_t index
        self.picks, self.kept, self.arena = picks, list(blocks), Arena()
        self.count = len(self.kept)
        self.threads = min(team(threads), self.count)
        self.blocks = <Block*>self.arena.doubles(self.count * ceil_div(sizeof(Block), 8))
        for index, (members, inverse) in enumerate(self.kept):
            if not (within(members, picks) and len(inverse) == packed(len(members), 0) > 0):
                raise ValueError("a block does not fit its picks")
            self.blocks[index] = Block(len(members), &members[0], &inverse[0])
            self.largest = max(self.largest, len(members))
        self.work = <Work*>self.arena.doubles(self.threads * ceil_div(sizeof(Work), 8))
        for index in range(self.threads):
            self.work[index] = new_work(self.arena, self.largest)


cdef Work new_work(Arena arena, Py_ssize_t size) except *:
    """The system gives memory only to the part of the factor that is ever used."""
    return Work(
        arena.unset(size), arena.unset(size), arena.unset(size), arena.unset(size), 0,
        <Py_ssize_t*>arena.unset(size), arena.unset(packed(size, 0)),
    )


cdef void gather(
    Block* block, const double* values, const double* extra, Work* work
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(block.size):
        work.values[i], work.extra[i] = values[block.picks[i]], extra[block.picks[i]]


cdef inline void multiply(Block* block, const double* x, double* out) noexcept nogil:
    cdef const double* row = block.inverse
    cdef Py_ssize_t i, j
    cdef double own
    for i in range(block.size):
        own = x[i]
        for j in range(i):
            out[j] += own * row[j]
        out[i] = dot(row, x, i + 1)
        row += i + 1


cdef inline void factorise(Block* block, Work* work) noexcept nogil:
    cdef Py_ssize_t k, j, pick
    cdef double* row
    cdef double* other
    for k in range(work.count):
        pick, row = work.suspects[k], work.factor + packed(k, 0)
        for j in range(k):
            other = work.factor + packed(j, 0)
            row[j] = (block.inverse[packed(pick, work.suspects[j])] - dot(row, other, j)) / other[j]
        row[k] = block.inverse[packed(pick, pick)]
        row[k] = sqrt(max(row[k] - dot(row, row, k), 1e-15 * row[k]) + 1 / work.extra[pick])


cdef vectorised solve_block(Block* block, Work* work) noexcept nogil:
    """From the work's values y and extra noise, its cleaned values and its weights (K + Δ)⁻¹y."""
    cdef Py_ssize_t i, j, k
    cdef double* small = work.weights  # the suspects' cleaned values, in the place of the first
    cdef const double* row
    work.count = 0
    for i in range(block.size):
        work.cleaned[i] = work.values[i]
        if work.extra[i] * block.inverse[packed(i, i)] > SLIGHT:
            work.cleaned[i], work.suspects[work.count] = 0, i
            work.count += 1
    if work.count:
        factorise(block, work)
        multiply(block, work.cleaned, work.weights)
        for k in range(work.count):
            i, row = work.suspects[k], work.factor + packed(k, 0)
            small[k] = (
                work.values[i] / work.extra[i] - work.weights[i] - dot(row, small, k)
            ) / row[k]
        for k in range(work.count - 1, -1, -1):
            row = work.factor + packed(k, 0)
            work.cleaned[work.suspects[k]] = small[k] = small[k] / row[k]
            for j in range(k):
                small[j] -= small[k] * row[j]
    multiply(block, work.cleaned, work.weights)
