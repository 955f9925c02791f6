from ttfill.kernels.block_inverses cimport Inverses
from ttfill.kernels.full_product cimport Product
from ttfill.kernels.kriging cimport Form
from ttfill.kernels.preconditioner cimport Preconditioner


cdef class ExactForm(Form):
    cdef Product among, to_others
    cdef Preconditioner preconditioner
    cdef const double[::1] plain_noise
    cdef const double[::1] first_extra, variance  # as the preconditioner sees them
    cdef double[::1] x, r, z, p, q, y, noise
    cdef double[::1] mean, slope  # the covariance without its noise, times x and times p
    cdef public Inverses blocks
    cdef const double* extra
    cdef bint gaps  # whether some picks are not in use
    cdef double[::1] filled
    cdef double square
    cdef readonly double change
    cdef public double tolerance
    cdef public Py_ssize_t max_iterations
