"""LAPACK and BLAS on row-major lower triangles, in place and without the GIL.

To Fortran such a triangle is a column-major upper one, and the comments here take its view. The
routines are SciPy's, whose Python wrappers would keep the GIL.
"""

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cython cimport floating

ctypedef void (*Potrf)(char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Trtri)(char*, char*, int*, void*, int*, int*) noexcept nogil
ctypedef void (*Spmv)(char*, int*, void*, void*, void*, int*, void*, void*, int*) noexcept nogil
ctypedef void (*Gemv)(
    char*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*
) noexcept nogil
ctypedef void (*Syrk)(
    char*, char*, int*, int*, void*, void*, int*, void*, void*, int*
) noexcept nogil
ctypedef void (*Trmm)(
    char*, char*, char*, char*, int*, int*, void*, void*, int*, void*, int*
) noexcept nogil

ctypedef struct Routines:
    Potrf potrf, lauum
    Trtri trtri
    Spmv spmv
    Gemv gemv
    Syrk syrk
    Trmm trmm

cdef int SMALL = 32  # rows; LAPACK is slow on larger blocks, unless they are much larger
cdef int PANEL = 128


cdef void* routine(str name) except NULL:
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Routines routines(str kind) except *:
    return Routines(
        <Potrf>routine(kind + "potrf"), <Potrf>routine(kind + "lauum"),
        <Trtri>routine(kind + "trtri"), <Spmv>routine(kind + "spmv"),
        <Gemv>routine(kind + "gemv"), <Syrk>routine(kind + "syrk"), <Trmm>routine(kind + "trmm"),
    )


cdef Routines[2] LIBRARY = [routines("s"), routines("d")]


cdef int order(matrix) except -1:
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError("the block is not square")
    return matrix.shape[0]


cdef int invert_factor(floating* a, int size, int step) noexcept nogil:
    """From A = UᵀU to V = U⁻¹ by halves, so that nearly all the work is matrix products."""
    cdef Routines* call = &LIBRARY[floating is double]
    cdef int info = 0, first = (size + 15) // 32 * 16, second = size - first
    cdef floating one = 1, minus_one = -1
    cdef floating* corner = a + <Py_ssize_t>first * step
    if size <= SMALL:
        call.potrf("U", &size, a, &step, &info)
        if not info:
            call.trtri("U", "N", &size, a, &step, &info)
        return info
    if eliminate(a, first, second, step) or invert_factor(corner + first, second, step):
        return 1
    call.trmm("L", "U", "N", "N", &first, &second, &minus_one, a, &step, corner, &step)
    call.trmm("R", "U", "N", "N", &first, &second, &one, corner + first, &step, corner, &step)
    return 0


cdef int eliminate(floating* a, int first, int second, int step) noexcept nogil:
    """Leave V₁₁, U₁₂ beside it, and the Schur complement below that."""
    cdef Routines* call = &LIBRARY[floating is double]
    cdef floating one = 1, minus_one = -1
    cdef floating* corner = a + <Py_ssize_t>first * step
    if invert_factor(a, first, step):
        return 1
    if second:
        call.trmm("L", "U", "T", "N", &first, &second, &one, a, &step, corner, &step)
        call.syrk("U", "T", &second, &first, &minus_one, corner, &step, &one, corner + first, &step)
    return 0


cdef int solve_by_panels(floating* a, int size, int step, floating* x) noexcept nogil:
    cdef Routines* call = &LIBRARY[floating is double]
    cdef int first = min(size, PANEL), second = size - first, unit = 1
    cdef floating one = 1, minus_one = -1
    cdef floating* corner = a + <Py_ssize_t>first * step
    cdef floating* rest = x + first
    if eliminate(a, first, second, step):
        return 1
    call.trmm("L", "U", "T", "N", &first, &unit, &one, a, &step, x, &first)
    if second:
        call.gemv("T", &first, &second, &minus_one, corner, &step, x, &unit, &one, rest, &unit)
        if solve_by_panels(corner + first, second, step, rest):
            return 1
        call.gemv("N", &first, &second, &minus_one, corner, &step, rest, &unit, &one, x, &unit)
    call.trmm("L", "U", "N", "N", &first, &unit, &one, a, &step, x, &first)
    return 0


def whiten(floating[:, ::1] lower not None):
    """Turn a matrix into the inverse of its Cholesky factor. Returns whether it has one."""
    cdef int info, size = order(lower)
    with nogil:
        info = invert_factor(&lower[0, 0], size, size)
    return not info


def solve(floating[:, ::1] lower not None, floating[::1] values not None):
    """Solve, and leave on the diagonal what `whiten` would. Returns whether that was possible."""
    cdef int info, size = order(lower)
    if values.shape[0] != size:
        raise ValueError("values has the wrong length")
    with nogil:
        info = solve_by_panels(&lower[0, 0], size, size, &values[0])
    return not info


def gram(floating[:, ::1] lower not None):
    """Turn W into the whole of WᵀW."""
    cdef int info, i, j, size = order(lower)
    with nogil:
        LIBRARY[floating is double].lauum("U", &size, &lower[0, 0], &size, &info)
        for i in range(size):
            for j in range(i + 1, size):
                lower[i, j] = lower[j, i]


def times_transpose(floating[:, ::1] rows not None, floating[:, ::1] lower not None):
    """Turn `rows` into rows·lowerᵀ."""
    cdef int size = order(lower), count = rows.shape[0]
    cdef floating one = 1
    if rows.shape[1] != size:
        raise ValueError("the rows have the wrong length")
    with nogil:
        LIBRARY[floating is double].trmm(
            "L", "U", "T", "N", &size, &count, &one, &lower[0, 0], &size, &rows[0, 0], &size
        )


def packed_products(floating[:, ::1] packed not None, floating[::1] x not None):
    """Some symmetric matrices times x. Each is a row of `packed`, which holds its triangle."""
    cdef int i, unit = 1, size = x.shape[0]
    cdef floating one = 1, zero = 0
    cdef floating[:, ::1] out = np.zeros((packed.shape[0], size), np.asarray(x).dtype)
    if 2 * packed.shape[1] != x.shape[0] * (x.shape[0] + 1):
        raise ValueError("x has the wrong length")
    with nogil:
        for i in range(packed.shape[0]):
            LIBRARY[floating is double].spmv(
                "U", &size, &one, &packed[i, 0], &x[0], &unit, &zero, &out[i, 0], &unit
            )
    return np.asarray(out)
