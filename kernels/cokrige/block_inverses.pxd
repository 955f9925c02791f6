from ttfill.kernels.runtime cimport Arena

# Some picks, and P = K⁻¹ for them as a packed lower triangle. K has no extra noise.
ctypedef struct Block:
    Py_ssize_t size
    const Py_ssize_t* picks
    const double* inverse
    double* extra     # Δ, the extra noise that the next three are for
    Py_ssize_t count  # of the suspects, which are the picks with extra noise
    Py_ssize_t* suspects
    double* factor    # the packed Cholesky factor of Δ⁻¹ + P, among the suspects

# One thread's arrays, with an entry for each pick of the block in hand.
ctypedef struct Work:
    double* values
    double* extra
    double* cleaned  # the values less the share of the extra noise
    double* weights
    double* scratch


cdef class BlockSolver:
    cdef readonly Py_ssize_t picks, count
    cdef const Py_ssize_t[::1] start, member  # block b is member[start[b]:start[b + 1]]
    cdef readonly double[::1] weights, cleaned  # in the order of `member`
    cdef int threads
    cdef object function

    cdef int solve(self, const double* values, const double* extra) except -1 nogil


cdef class Inverses(BlockSolver):
    cdef Arena arena
    cdef list kept
    cdef Block* blocks
    cdef Work* work
    cdef const double* values
    cdef const double* extra


cdef inline Py_ssize_t packed(Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


cdef void gather(Block* block, const double* values, const double* extra, Work* work) noexcept nogil
cdef void clean(Block* block, Work* work) noexcept nogil
cdef void clean_transposed(Block* block, Work* work) noexcept nogil
cdef void solve_block(Block* block, Work* work) noexcept nogil
