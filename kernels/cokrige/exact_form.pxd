from ttfill.kernels.block_inverses cimport Inverses
from ttfill.kernels.covariance_product cimport Product
from ttfill.kernels.kriging cimport Form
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


cdef class ExactForm(Form):
    cdef Product among, to_others
    cdef Preconditioner preconditioner
    cdef const double[::1] plain_noise
    cdef const double[::1] first_extra, variance  # as the preconditioner sees them
    cdef double[::1] x, r, z, p, q, y, noise
    cdef double[::1] mean, slope  # the covariance without its noise, times x and times p
    cdef Inverses blocks
    cdef const double* extra
    cdef bint gaps  # whether some picks are not in use
    cdef double[::1] filled
    cdef double square, change
    cdef double wear  # the length of all the steps since `mean` was computed from x itself
    cdef public object watch
    cdef double tolerance
    cdef Py_ssize_t max_iterations
