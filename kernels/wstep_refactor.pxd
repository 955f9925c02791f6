from ttfill.kernels.wstep cimport WStep


cdef class RefactoredStep(WStep):
    cdef const double[:, ::1] band  # LᵀL for one tile
    cdef Py_ssize_t reach, pack_count, scratch_size
    cdef double* scratch
    cdef double* squares  # Σr² of each pack: real and imaginary parts
    # What the threads work on: a complex λ, the parts of a number, and the round's first pack.
    cdef double[2] trial
    cdef Py_ssize_t parts, first_pack

    cdef void assemble(
        self, Py_ssize_t first, const double* lam, Py_ssize_t parts, double* band, double* x
    ) noexcept nogil
    cdef void solve_pack(
        self, Py_ssize_t pack, const double* lam, Py_ssize_t parts, double* band
    ) noexcept nogil
