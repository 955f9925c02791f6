"""Solves with (K + Δ)⁻¹ on small blocks of picks, for any diagonal Δ of extra noise.

Only P = K⁻¹ is kept. Few picks are *suspects*, with extra noise, so Woodbury's identity needs just
a small system. The suspects' values are zeroed before P is applied, so that a wild one cannot round
the others away. A pick that is not in use is a suspect whose extra noise is infinite.
"""

from libc.math cimport sqrt
from libc.string cimport memcmp, memcpy, memset

from ttfill.kernels.lanes cimport ceil_div, dot, vectorised
from ttfill.kernels.runtime cimport within
from ttfill.kernels.teams cimport team

cdef double SLIGHT = 1e-9  # extra noise that is no more of a pick's variance counts as none


cdef class Inverses:
    """Blocks among a number of `picks`, each given as its picks and its packed inverse."""

    def __cinit__(self, Py_ssize_t picks, blocks, int threads):
        cdef const Py_ssize_t[::1] members
        cdef const double[::1] inverse
        cdef Py_ssize_t index, size
        cdef Arena arena = Arena()
        self.picks, self.kept, self.arena = picks, list(blocks), arena
        self.count = len(self.kept)
        self.threads = min(team(threads), self.count)
        self.blocks = <Block*>arena.doubles(self.count * ceil_div(sizeof(Block), 8))
        for index, (members, inverse) in enumerate(self.kept):
            size = len(members)
            if not (within(members, picks) and len(inverse) == packed(size, 0) > 0):
                raise ValueError("a block does not fit its picks")
            # The system gives memory only to the part of the factor that is ever used.
            self.blocks[index] = Block(
                size, &members[0], &inverse[0], arena.doubles(size), 0,
                <Py_ssize_t*>arena.unset(size), arena.unset(packed(size, 0)),
            )
            self.largest = max(self.largest, size)
        self.work, size = <Work*>arena.doubles(self.threads * sizeof(Work) // 8), self.largest
        for index in range(self.threads):
            self.work[index] = Work(
                arena.unset(size), arena.unset(size), arena.unset(size), arena.unset(size)
            )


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
    cdef double* small = work.weights
    factorise(block, work.extra)
    memcpy(work.cleaned, work.values, block.size * sizeof(double))
    if not block.count:
        return
    for k in range(block.count):
        work.cleaned[block.suspects[k]] = 0
    multiply(block, work.cleaned, work.weights)
    for k in range(block.count):
        i = block.suspects[k]
        small[k] = work.values[i] / work.extra[i] - work.weights[i]
    solve_suspects(block, small)
    for k in range(block.count):
        work.cleaned[block.suspects[k]] = small[k]


cdef void clean_transposed(Block* block, Work* work) noexcept nogil:
    """The transpose of `clean`, for values that are zero but at the suspects."""
    cdef Py_ssize_t i, k
    cdef double* small = work.weights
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
