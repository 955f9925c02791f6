"""LDLᵀ of symmetric band matrices: real or complex, one at a time or one in each lane.

Nothing is conjugated. The complex step needs a complex *symmetric* factorisation, which the
Hermitian Cholesky of LAPACK and CHOLMOD cannot give. There is no pivoting, so the real part must
be positive definite.
"""

from ttfill.kernels.lanes cimport vectorised


cdef inline number times(number a, number b) noexcept nogil:
    cdef number product
    if number is complex_double or number is complex_lanes:
        product.re = a.re * b.re - a.im * b.im
        product.im = a.re * b.im + a.im * b.re
    else:
        product = a * b
    return product


cdef inline number less_product(number total, number a, number b) noexcept nogil:
    if number is complex_double or number is complex_lanes:
        total.re = total.re - a.re * b.re + a.im * b.im
        total.im = total.im - a.re * b.im - a.im * b.re
    else:
        total = total - a * b
    return total


cdef inline number reciprocal(number a) noexcept nogil:
    cdef number inverse
    if number is complex_double or number is complex_lanes:
        inverse.re = a.re / (a.re * a.re + a.im * a.im)
        inverse.im = -a.im / (a.re * a.re + a.im * a.im)
    else:
        inverse = 1 / a
    return inverse


cdef inline void eliminate_one(
    number* row, const number* pivot_row, Py_ssize_t first, Py_ssize_t j
) noexcept nogil:
    cdef number total = row[j]
    cdef Py_ssize_t k
    for k in range(first, j):
        total = less_product(total, row[k], pivot_row[k])
    row[j] = total


cdef inline void eliminate_four(
    number* row, const number* p0, Py_ssize_t reach, Py_ssize_t first, Py_ssize_t j
) noexcept nogil:
    # Four columns at once: four independent sums, and each row[k] is loaded once for all.
    cdef const number* p1 = p0 + reach
    cdef const number* p2 = p1 + reach
    cdef const number* p3 = p2 + reach
    cdef number t0 = row[j], t1 = row[j + 1], t2 = row[j + 2], t3 = row[j + 3]
    cdef Py_ssize_t k
    for k in range(first, j):
        t0 = less_product(t0, row[k], p0[k])
        t1 = less_product(t1, row[k], p1[k])
        t2 = less_product(t2, row[k], p2[k])
        t3 = less_product(t3, row[k], p3[k])
    t1 = less_product(t1, t0, p1[j])
    t2 = less_product(less_product(t2, t0, p2[j]), t1, p2[j + 1])
    t3 = less_product(less_product(less_product(t3, t0, p3[j]), t1, p3[j + 1]), t2, p3[j + 2])
    row[j], row[j + 1], row[j + 2], row[j + 3] = t0, t1, t2, t3


cdef inline void divide_by_pivots(number* band, Py_ssize_t i, Py_ssize_t reach) noexcept nogil:
    """Turn row i of LD into that of L, and find the row's own pivot."""
    cdef number* row = band + band_index(i, 0, reach)
    cdef number entry, pivot = row[i]
    cdef Py_ssize_t j
    for j in range(max(0, i - reach), i):
        entry = times(row[j], band[band_index(j, j, reach)])
        pivot = less_product(pivot, entry, row[j])
        row[j] = entry
    row[i] = reciprocal(pivot)


cdef inline void substitute_back(
    const number* band, Py_ssize_t size, Py_ssize_t reach, number* x
) noexcept nogil:
    """x ← (DLᵀ)⁻¹x."""
    cdef Py_ssize_t i, j
    cdef number known
    for i in range(size):
        x[i] = times(x[i], band[band_index(i, i, reach)])
    for i in reversed(range(size)):
        known = x[i]
        for j in range(max(0, i - reach), i):
            x[j] = less_product(x[j], band[band_index(i, j, reach)], known)


cdef vectorised factor_rows(number* band, Py_ssize_t size, Py_ssize_t reach) noexcept nogil:
    cdef Py_ssize_t i, j, first
    cdef number* row
    for i in range(size):
        row = band + band_index(i, 0, reach)
        first = j = max(0, i - reach)
        while j + 4 <= i:
            eliminate_four(row, band + band_index(j, 0, reach), reach, first, j)
            j += 4
        while j < i:
            eliminate_one(row, band + band_index(j, 0, reach), first, j)
            j += 1
        divide_by_pivots(band, i, reach)


cdef vectorised substitute(
    const number* band, Py_ssize_t size, Py_ssize_t reach, number* x
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        eliminate_one(x, band + band_index(i, 0, reach), max(0, i - reach), i)
    substitute_back(band, size, reach, x)


# Cython exports a fused function under its own return type, which must therefore be plain `void`.

cdef void band_factor(number* band, Py_ssize_t size, Py_ssize_t reach) noexcept nogil:
    """Overwrite the band with L below the diagonal and 1/D on it."""
    factor_rows(band, size, reach)


cdef void band_solve(
    const number* band, Py_ssize_t size, Py_ssize_t reach, number* x
) noexcept nogil:
    """Overwrite x with the solution, given the output of `band_factor`."""
    substitute(band, size, reach, x)


cdef void solve_real(double* band, Py_ssize_t size, Py_ssize_t reach, double* x) noexcept nogil:
    band_factor[double](band, size, reach)
    band_solve[double](band, size, reach, x)


cdef void solve_complex(
    complex_double* band, Py_ssize_t size, Py_ssize_t reach, complex_double* x
) noexcept nogil:
    band_factor(band, size, reach)
    band_solve(band, size, reach, x)
