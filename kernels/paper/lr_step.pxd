from ttfill.kernels.design cimport Design
from ttfill.kernels.matmul cimport Strided
from ttfill.kernels.runtime cimport Arena

# out = W·other·(ηI + otherᵀother)⁻¹, for a W of rows × inner, `strip` rows at a time.
ctypedef struct Regression:
    Strided w
    const double* other
    Py_ssize_t rows, inner, strip
    double eta
    double* out


cdef class Factors:
    cdef Design design
    cdef Arena arena
    cdef readonly Py_ssize_t rank
    cdef Py_ssize_t step  # the rank, padded with columns of zeros
    cdef int threads
    cdef double* left
    cdef double* right
    cdef double* kept     # R, as it was before the last update
    cdef double* gram
    cdef double* scratch
    cdef double penalty   # (‖L‖² + ‖R‖²)/2 after the last update
    cdef Regression regression  # what the threads work on
    cdef double* product

    cdef void update(self, const double* w, double eta) noexcept nogil
    cdef void revive(self, double eta) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void undo(self) noexcept nogil
    cdef void multiply(self, double* out) noexcept nogil
    cdef void regress(
        self, Strided w, const double* other, Py_ssize_t rows, Py_ssize_t inner, double eta,
        double* out,
    ) noexcept nogil
