"""Householder reduction of small symmetric matrices, and solves with I + λT.

A tridiagonal T makes each λ cost O(n), as an eigendecomposition would, for a fifth of the set-up.
"""

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from ttfill.kernels.lanes cimport LANES, lane_sum, prefetch, splat, vectorised

# Below this a sum of squares has lost its precision to underflow; the row counts as zero.
cdef double NEGLIGIBLE = 1e-280


cdef inline void inner(const lanes* a, const lanes* b, Py_ssize_t n, lanes* out) noexcept nogil:
    """Σ a·b within each lane, where `dot` sums across them."""
    cdef lanes s0 = splat(0), s1 = s0, s2 = s0, s3 = s0
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    out[0] = (s0 + s1) + (s2 + s3)


cdef inline void make_reflector(lanes* v, Py_ssize_t n, lanes* image) noexcept nogil:
    """Turn v into the vector for which I − vvᵀ maps the old v to (0, …, 0, image)."""
    cdef lanes scale
    cdef double* factor = <double*>&scale
    cdef double* last = <double*>&v[n - 1]
    cdef double norm
    cdef Py_ssize_t i
    inner(v, v, n, &scale)
    for i in range(LANES):
        norm = sqrt(factor[i]) if factor[i] > NEGLIGIBLE else 0
        factor[i] = 1 / sqrt(norm * (norm + fabs(last[i]))) if norm else 0
        (<double*>image)[i] = -copysign(norm, last[i])
        last[i] += copysign(norm, last[i])
    for i in range(n):
        v[i] *= scale


cdef vectorised tridiagonalise(Reduction* r, lanes* work) noexcept nogil:
    """Reduce `r.packed` in place. `work` holds twice `r.size` lanes.

    A reflector changes S by −uwᵀ − wuᵀ. The pass that does so also multiplies by the next one.
    """
    cdef Py_ssize_t i, j, n
    cdef lanes* w = work
    cdef lanes* product = work + r.size
    cdef lanes* u = w
    cdef lanes* v
    cdef lanes* row
    cdef lanes total, entry, ui, vi, wi
    memset(w, 0, r.size * sizeof(lanes))
    for n in reversed(range(r.size)):
        v = r.packed + triangle(n)
        for j in range(n + 1):
            v[j] = v[j] - u[n] * w[j] - w[n] * u[j]
        r.diagonal[n], r.below[n] = v[n], splat(0)
        if n:
            make_reflector(v, n, &r.below[n])
        for i in range(n):
            row, ui, vi, wi, total = r.packed + triangle(i), u[i], v[i], w[i], splat(0)
            for j in range(i):
                row[j] = entry = row[j] - ui * w[j] - wi * u[j]
                total += entry * v[j]
                product[j] += entry * vi
            row[i] -= 2.0 * ui * wi
            product[i] = total + row[i] * vi
        inner(product, v, n, &total)
        for i in range(n):
            w[i] = product[i] - 0.5 * total * v[i]
        u = v


cdef vectorised rotate(const Reduction* r, lanes* x, bint back) noexcept nogil:
    """x ← Qᵀx, or x ← Qx if `back`."""
    cdef Py_ssize_t _step, n, j, shared
    cdef const lanes* v
    cdef const lanes* following
    cdef lanes along, even, odd, first, second
    if r.size < 2:
        return
    n = 1 if back else r.size - 1
    v = r.packed + triangle(n)
    inner(v, x, n, &along)
    # One pass over x applies a reflector and takes the product with the next.
    for _step in range(r.size - 2):
        following, shared = v + n + 1 if back else v - n, n if back else n - 1
        even = odd = splat(0)
        j = 0
        while j + 2 <= shared:
            prefetch(following + j + (n + 2 if back else 1 - n))
            first, second = x[j] - along * v[j], x[j + 1] - along * v[j + 1]
            even += following[j] * first
            odd += following[j + 1] * second
            x[j], x[j + 1] = first, second
            j += 2
        if j < shared:
            x[j] -= along * v[j]
            even += following[j] * x[j]
        if back:
            odd += following[n] * x[n]
        else:
            x[n - 1] -= along * v[n - 1]
        v, along, n = following, even + odd, n + 1 if back else n - 1
    for j in range(n):
        x[j] -= along * v[j]


cdef vectorised damp(
    const Reduction* r, double lam, const lanes* c, lanes* y, lanes* work, double* sums
) noexcept nogil:
    """y = (I + λT)⁻¹c. `sums` gets ‖y‖² and −½ d‖y‖²/dλ; `work` holds `r.size` lanes."""
    cdef Py_ssize_t i, n = r.size
    cdef lanes* inverse_pivot = work
    cdef lanes ratio, coupling, ty
    cdef lanes pivot = splat(0), carried = pivot, carried_ty = pivot, square = pivot, fall = pivot
    for i in range(n):
        coupling = lam * r.below[i]
        carried = c[i] - coupling * pivot * carried
        pivot = 1 / (1 + lam * r.diagonal[i] - coupling * coupling * pivot)
        inverse_pivot[i], y[i] = pivot, carried * pivot
    for i in reversed(range(n - 1)):
        y[i] -= lam * r.below[i + 1] * inverse_pivot[i] * y[i + 1]
    # The fall is yᵀ(I + λT)⁻¹Ty, which needs only the forward half of a solve for y and for Ty.
    for i in range(n):
        ty, ratio = r.diagonal[i] * y[i], splat(0)
        if i > 0:
            ty += r.below[i] * y[i - 1]
            ratio = lam * r.below[i] * inverse_pivot[i - 1]
        if i + 1 < n:
            ty += r.below[i + 1] * y[i + 1]
        carried, carried_ty = y[i] - ratio * carried, ty - ratio * carried_ty
        square += y[i] * y[i]
        fall += carried * carried_ty * inverse_pivot[i]
    sums[0], sums[1] = lane_sum(&square), lane_sum(&fall)
