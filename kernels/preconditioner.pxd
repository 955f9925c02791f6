from ttfill.kernels.runtime cimport Arena

ctypedef struct Link:
    const Py_ssize_t* picks
    Py_ssize_t size, bands, spans
    bint single            # the rows are then whole numbers of 16 bits, and the vectors are floats
    const void* rows       # padded to whole bands of rows and spans of columns
    const double* squares  # of each row's unit
    void* given            # the vector at the picks
    void* image            # and UᵀU times that


cdef class Rows:
    cdef Link link
    cdef const Py_ssize_t[::1] picks
    cdef object kept, diagonal


cdef class Preconditioner:
    cdef Arena arena
    cdef list blocks
    cdef Link* links
    cdef Py_ssize_t size, count  # picks, and links
    cdef int threads
    cdef readonly object diagonal
    cdef const double* x

    cdef void apply(self, const double* x, double* out) noexcept nogil
