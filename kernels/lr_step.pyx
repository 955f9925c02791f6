"""The L and R steps: ridge regressions of W on the other factor."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from ttfill.kernels.lanes cimport LANES, ceil_div, dot, lanes, vectorised
from ttfill.kernels.matmul cimport BLOCK_COLUMNS, BLOCK_ROWS, matmul, strided
from ttfill.kernels.teams cimport team

cdef double STIR = 1e-3
cdef Py_ssize_t STRIPS = 16  # at most; the tasks into which a product is cut


cdef vectorised invert(double* a, Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    """Gauss–Jordan in place; a positive definite matrix needs no pivoting."""
    cdef Py_ssize_t i, j, k
    cdef lanes* pivot_row
    cdef double factor
    for k in range(size):
        pivot_row = <lanes*>(a + k * step)
        factor, a[k * step + k] = 1 / a[k * step + k], 1
        for j in range(step // LANES):
            pivot_row[j] = pivot_row[j] * factor
        for i in range(size):
            if i != k:
                factor = a[i * step + k]
                for j in range(step // LANES):
                    (<lanes*>(a + i * step))[j] -= factor * pivot_row[j]
                a[i * step + k] = -factor * a[k * step + k]


cdef void invert_gram(Factors self, const double* f, Py_ssize_t rows, double eta) noexcept nogil:
    """gram = (ηI + FᵀF)⁻¹. Only the blocks that reach the lower triangle are multiplied."""
    cdef Py_ssize_t i, j, top, step = self.step
    for i in range(ceil_div(self.rank, BLOCK_ROWS)):
        top = i * BLOCK_ROWS
        j = min(top + BLOCK_ROWS, self.rank)
        matmul(
            strided(f + top, 1, step), f, step, self.gram + top * step, step,
            j - top, rows, ceil_div(j, BLOCK_COLUMNS) * BLOCK_COLUMNS,
        )
    for i in range(self.rank):
        self.gram[i * step + i] += eta
        for j in range(i):
            self.gram[j * step + i] = self.gram[i * step + j]
    invert(self.gram, self.rank, step)


cdef void multiply_rows(
    Factors self, Py_ssize_t first, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t i, k, step = self.step, real = min(count, self.design.rows - first)
    cdef double* transposed = self.scratch + first * step
    memset(transposed, 0, count * step * sizeof(double))
    for i in range(real):
        for k in range(self.rank):
            transposed[k * count + i] = self.left[(first + i) * step + k]
    matmul(
        strided(self.right, step, 1), transposed, count, out + first, self.design.column_step,
        self.design.columns, self.rank, count,
    )


cdef class Factors:
    """L and R, row-major, for the matrix of a design."""

    def __cinit__(self, Design design not None, left, right, int threads):
        if design.column_step % BLOCK_COLUMNS:
            raise ValueError("the layout's columns are not padded")
        self.design, self.threads, self.rank = design, threads, left.shape[1]
        self.step = ceil_div(self.rank, BLOCK_COLUMNS) * BLOCK_COLUMNS
        self.arena = Arena()
        self.left = self.arena.doubles((design.rows + design.columns) * self.step)
        self.right = self.left + design.rows * self.step
        self.kept = self.arena.doubles(design.columns * self.step)
        self.gram = self.arena.doubles(self.step * self.step)
        self.scratch = self.arena.doubles(max(design.column_step, design.columns) * self.step)
        stacked(self)[:design.rows], stacked(self)[design.rows:] = left, right

    def arrays(self):
        """Copies of L and R."""
        return stacked(self)[:self.design.rows].copy(), stacked(self)[self.design.rows:].copy()

    cdef void update(self, const double* w, double eta) noexcept nogil:
        """L = WR(ηI + RᵀR)⁻¹, then R = WᵀL(ηI + LᵀL)⁻¹."""
        cdef Py_ssize_t rows = self.design.rows, columns = self.design.columns
        cdef Py_ssize_t apart = self.design.column_step
        memcpy(self.kept, self.right, columns * self.step * sizeof(double))
        self.regress(strided(w, 1, apart), self.right, rows, columns, eta, self.left)
        self.regress(strided(w, apart, 1), self.left, columns, rows, eta, self.right)

    cdef void revive(self, double eta) noexcept nogil:
        """Stir R a little, always in the same way.

        Directions that the last problem had no use for have decayed to rounding noise. Left to
        regrow from that, they would make the answer depend on the rounding.
        """
        cdef Py_ssize_t i, k, columns = self.design.columns
        cdef uint32_t state = 1
        cdef double square = max(dot(self.right, self.right, columns * self.step), eta)
        cdef double size = STIR * sqrt(square / (columns * self.rank))
        for i in range(columns):
            for k in range(self.rank):
                state = state * 1664525U + 1013904223U
                self.right[i * self.step + k] += size * (state / 2147483648.0 - 1)

    cdef void forget(self) noexcept nogil:
        memset(self.right, 0, self.design.columns * self.step * sizeof(double))

    cdef void undo(self) noexcept nogil:
        """Take back the last update, as far as the next one depends on it."""
        memcpy(self.right, self.kept, self.design.columns * self.step * sizeof(double))

    cdef void regress(
        self, Strided w, const double* other, Py_ssize_t rows, Py_ssize_t inner, double eta,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t i, top, step = self.step, threads = team(self.threads)
        cdef Py_ssize_t strip = BLOCK_ROWS * ceil_div(rows, BLOCK_ROWS * STRIPS)
        # The first task inverts the Gram matrix while the others multiply.
        for i in prange(-1, ceil_div(rows, strip), num_threads=threads, schedule="dynamic"):
            top = i * strip
            if i < 0:
                invert_gram(self, other, inner, eta)
            else:
                matmul(
                    strided(w.data + top * w.row_step, w.row_step, w.column_step), other, step,
                    self.scratch + top * step, step, min(strip, rows - top), inner, step,
                )
        for i in prange(ceil_div(rows, strip), num_threads=threads, schedule="static"):
            top = i * strip
            matmul(
                strided(self.scratch + top * step, step, 1), self.gram, step,
                out + top * step, step, min(strip, rows - top), self.rank, step,
            )

    cdef void multiply(self, double* out) noexcept nogil:
        """out = LRᵀ. Being column-major, it is the row-major RLᵀ, made a few columns at a time."""
        cdef Py_ssize_t strip, first, apart = self.design.column_step
        cdef Py_ssize_t width = BLOCK_COLUMNS * ceil_div(apart, BLOCK_COLUMNS * STRIPS)
        cdef int threads = team(self.threads)
        for strip in prange(ceil_div(apart, width), num_threads=threads, schedule="static"):
            first = strip * width
            multiply_rows(self, first, min(width, apart - first), out)

    cdef double penalty(self) noexcept nogil:
        """(‖L‖² + ‖R‖²)/2."""
        return dot(self.left, self.left, (self.design.rows + self.design.columns) * self.step) / 2


cdef stacked(Factors self):
    cdef Py_ssize_t rows = self.design.rows + self.design.columns
    return np.asarray(<double[:rows, :self.step]>self.left)[:, :self.rank]
