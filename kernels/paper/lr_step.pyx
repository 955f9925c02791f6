"""The L and R steps: ridge regressions of W on the other factor."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from ttfill.kernels.lanes cimport LANES, ceil_div, dot, lanes, vectorised
from ttfill.kernels.matmul cimport BLOCK_COLUMNS, BLOCK_ROWS, block_product, strided
from ttfill.kernels.runtime cimport Task, share_out

cdef double STIR = 1e-3
cdef Py_ssize_t DEPTH = 256  # rows of a factor that stay in cache
cdef Py_ssize_t STRIPS = 16  # at most; the tasks into which a product is cut


cdef vectorised matmul(
    Strided a, const double* b, Py_ssize_t b_step, double* out, Py_ssize_t out_step,
    Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns,
) noexcept nogil:
    """out = a b, for row-major b and out whose `columns` are a multiple of BLOCK_COLUMNS.

    With at most BLOCK_ROWS rows, out may be rows of b.
    """
    cdef Py_ssize_t depth = inner if rows <= BLOCK_ROWS else DEPTH
    cdef Py_ssize_t down, across, i, j, k = 0
    while k < inner:
        for down in range(ceil_div(rows, BLOCK_ROWS)):
            for across in range(columns // BLOCK_COLUMNS):
                i, j = down * BLOCK_ROWS, across * BLOCK_COLUMNS
                block_product(
                    strided(a.data + i * a.row_step + k * a.column_step, a.row_step, a.column_step),
                    b + k * b_step + j, b_step, out + i * out_step + j, out_step,
                    rows - i, min(depth, inner - k), k > 0,
                )
        k += depth


cdef vectorised invert(double* a, Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    """Gauss–Jordan in place, two pivots a pass. A positive definite matrix needs no pivoting."""
    cdef Py_ssize_t i, j, k, pair
    cdef lanes* upper
    cdef lanes* lower
    cdef lanes* row
    cdef double first, second, scale
    cdef double[3] pivot
    for pair in range(size // 2):
        k = 2 * pair
        upper, lower = <lanes*>(a + k * step), <lanes*>(a + (k + 1) * step)
        pivot = [a[k * step + k], a[k * step + k + 1], a[(k + 1) * step + k + 1]]
        a[k * step + k], a[k * step + k + 1] = 1, 0
        a[(k + 1) * step + k], a[(k + 1) * step + k + 1] = 0, 1
        scale = 1 / pivot[0]
        first = pivot[1] * scale
        second = 1 / (pivot[2] - first * pivot[1])
        for j in range(step // LANES):
            lower[j] = second * (lower[j] - first * upper[j])
            upper[j] = scale * upper[j] - first * lower[j]
        for i in range(size):
            if i // 2 != pair:
                row, first, second = <lanes*>(a + i * step), a[i * step + k], a[i * step + k + 1]
                for j in range(step // LANES):
                    row[j] = row[j] - first * upper[j] - second * lower[j]
                for j in range(k, k + 2):
                    a[i * step + j] = -first * a[k * step + j] - second * a[(k + 1) * step + j]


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
    if self.rank % 2:  # the padding makes up the last pair
        memset(self.gram + self.rank * step, 0, step * sizeof(double))
        for i in range(self.rank + 1):
            self.gram[i * step + self.rank] = i == self.rank
    invert(self.gram, self.rank + self.rank % 2, step)


cdef void project(Factors self, Py_ssize_t index, int thread) noexcept nogil:
    """A strip of W times the other factor. The first task inverts the Gram matrix meanwhile."""
    cdef Regression* r = &self.regression
    cdef Py_ssize_t top = (index - 1) * r.strip
    if index == 0:
        invert_gram(self, r.other, r.inner, r.eta)
    else:
        matmul(
            strided(r.w.data + top * r.w.row_step, r.w.row_step, r.w.column_step), r.other,
            self.step, self.scratch + top * self.step, self.step, min(r.strip, r.rows - top),
            r.inner, self.step,
        )


cdef void normalise(Factors self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Regression* r = &self.regression
    cdef Py_ssize_t top = index * r.strip, step = self.step
    matmul(
        strided(self.scratch + top * step, step, 1), self.gram, step, r.out + top * step, step,
        min(r.strip, r.rows - top), self.rank, step,
    )


cdef void multiply_strip(Factors self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Py_ssize_t i, k, step = self.step, first = index * strip_width(self)
    cdef Py_ssize_t count = min(strip_width(self), self.design.column_step - first)
    cdef Py_ssize_t real = min(count, self.design.rows - first)
    cdef double* transposed = self.scratch + first * step
    if real < count:
        memset(transposed, 0, count * step * sizeof(double))
    for i in range(real):
        for k in range(self.rank):
            transposed[k * count + i] = self.left[(first + i) * step + k]
    matmul(
        strided(self.right, step, 1), transposed, count, self.product + first,
        self.design.column_step, self.design.columns, self.rank, count,
    )


cdef inline Py_ssize_t strip_width(Factors self) noexcept nogil:
    return BLOCK_COLUMNS * ceil_div(self.design.column_step, BLOCK_COLUMNS * STRIPS)


cdef vectorised find_penalty(Factors self) noexcept nogil:
    cdef Py_ssize_t size = (self.design.rows + self.design.columns) * self.step
    self.penalty = dot(self.left, self.left, size) / 2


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
        find_penalty(self)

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
        cdef Py_ssize_t strip = BLOCK_ROWS * ceil_div(rows, BLOCK_ROWS * STRIPS)
        self.regression = Regression(w, other, rows, inner, strip, eta, out)
        share_out(<Task>project, <void*>self, 1 + ceil_div(rows, strip), self.threads)
        share_out(<Task>normalise, <void*>self, ceil_div(rows, strip), self.threads)

    cdef void multiply(self, double* out) noexcept nogil:
        """out = LRᵀ. Being column-major, it is the row-major RLᵀ, made a few columns at a time."""
        cdef Py_ssize_t strips = ceil_div(self.design.column_step, strip_width(self))
        self.product = out
        share_out(<Task>multiply_strip, <void*>self, strips, self.threads)


cdef stacked(Factors self):
    cdef Py_ssize_t rows = self.design.rows + self.design.columns
    return np.asarray(<double[:rows, :self.step]>self.left)[:, :self.rank]
