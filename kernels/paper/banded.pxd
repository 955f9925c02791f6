from ttfill.kernels.lanes cimport lanes

ctypedef struct complex_double:
    double re
    double im

ctypedef struct complex_lanes:
    lanes re
    lanes im

ctypedef fused number:
    double
    complex_double
    lanes
    complex_lanes

# A band is `size` rows of `reach + 1` numbers: row i holds columns i - reach to i.
cdef void band_factor(number* band, Py_ssize_t size, Py_ssize_t reach) noexcept nogil
cdef void band_solve(
    const number* band, Py_ssize_t size, Py_ssize_t reach, number* x
) noexcept nogil


cdef inline Py_ssize_t band_index(Py_ssize_t i, Py_ssize_t j, Py_ssize_t reach) noexcept nogil:
    return (i + 1) * reach + j


# Both steps at once for one matrix, under names that callers without fused types can look up.
cdef void solve_real(double* band, Py_ssize_t size, Py_ssize_t reach, double* x) noexcept nogil
cdef void solve_complex(
    complex_double* band, Py_ssize_t size, Py_ssize_t reach, complex_double* x
) noexcept nogil
