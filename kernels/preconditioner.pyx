"""Vecchia's approximation K⁻¹ ≈ Σ UᵀU, in blocks.

The picks' density is a product over blocks, each given all the blocks before it. Giving each only
its closest forerunners makes its U narrow. Reading U is most of the work, so it is read once for
both products, and kept in 16 bits where the picks' covariance allowed single precision.
"""

import numpy as np

from cython cimport floating
from libc.stdint cimport int16_t
from libc.string cimport memset

from ttfill.kernels.lanes cimport ceil_div, vectorised
from ttfill.kernels.runtime cimport within
from ttfill.kernels.teams cimport Task, share_out, team

cdef enum:
    BAND = 4   # rows
    SPAN = 16  # columns

ctypedef fused entry:
    int16_t
    double


cdef inline void add_band(
    const entry* band, const double* squares, Py_ssize_t spans, const floating* x, floating* image
) noexcept nogil:
    """image += Σ u (u·x) over the rows of a band."""
    cdef floating[BAND][SPAN] sums
    cdef floating[BAND] weight
    cdef floating total
    cdef Py_ssize_t i, j, k, width = spans * SPAN
    for i in range(BAND):
        weight[i] = 0
        for k in range(SPAN):
            sums[i][k] = 0
    for j in range(spans):
        for i in range(BAND):
            for k in range(SPAN):
                sums[i][k] += band[i * width + j * SPAN + k] * x[j * SPAN + k]
    for i in range(BAND):
        for k in range(SPAN):
            weight[i] += sums[i][k]
        weight[i] *= squares[i]
    for j in range(width):
        total = image[j]
        for i in range(BAND):
            total += weight[i] * band[i * width + j]
        image[j] = total


cdef inline void multiply(
    Link* link, const entry* rows, const double* x, floating* given
) noexcept nogil:
    cdef floating* image = <floating*>link.image
    cdef Py_ssize_t j, band
    for j in range(link.size):
        given[j], image[j] = x[link.picks[j]], 0
    for band in range(link.bands):
        add_band(rows, link.squares + band * BAND, link.spans, given, image)
        rows += link.spans * BAND * SPAN


cdef vectorised multiply_link(Preconditioner self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Link* link = &self.links[index]
    if link.single:
        multiply(link, <int16_t*>link.rows, self.x, <float*>link.given)
    else:
        multiply(link, <double*>link.rows, self.x, <double*>link.given)


cdef class Rows:
    """The `rows` of U for one block, whose columns are these `picks`."""

    def __cinit__(self, const Py_ssize_t[::1] picks not None, rows):
        cdef bint single = rows.dtype == np.float32
        cdef Py_ssize_t own = len(rows), size = len(picks)
        cdef Py_ssize_t bands = ceil_div(own, BAND), spans = ceil_div(size, SPAN)
        cdef const unsigned char[::1] entries
        cdef double[:, ::1] vectors = np.zeros((2, spans * SPAN))
        cdef double[::1] squares = np.zeros(bands * BAND)
        unit = np.abs(rows).max(axis=1) / 32767 if single else np.ones(own)
        padded = np.zeros((bands * BAND, spans * SPAN), np.int16 if single else float)
        padded[:own, :size] = np.rint(rows / unit[:, None]) if single else rows
        np.square(unit, out=np.asarray(squares)[:own], dtype=float)
        entries = padded.ravel().view(np.uint8)
        self.link = Link(
            &picks[0], size, bands, spans, single, &entries[0], &squares[0], &vectors[0, 0],
            &vectors[1, 0],
        )
        self.picks, self.kept = picks, (entries, squares, vectors)
        self.diagonal = np.einsum("ij,ij->j", rows, rows)


cdef class Preconditioner:
    """From the `Rows` of each block. `diagonal` is that of the approximate K⁻¹."""

    def __cinit__(self, Py_ssize_t size, blocks, int threads):
        cdef Rows rows
        self.size, self.threads, self.blocks = size, team(threads), list(blocks)
        self.arena, self.diagonal = Arena(), np.zeros(size)
        self.links = <Link*>self.arena.doubles(len(self.blocks) * ceil_div(sizeof(Link), 8))
        for rows in self.blocks:
            if rows is None or not within(rows.picks, size):
                raise ValueError("a block does not fit the picks")
            self.diagonal[rows.picks] += rows.diagonal
            self.links[self.count] = rows.link
            self.count += 1

    cdef void apply(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t index, j
        cdef Link* link
        self.x = x
        share_out(<Task>multiply_link, <void*>self, self.count, self.threads)
        memset(out, 0, self.size * sizeof(double))
        for index in range(self.count):
            link = &self.links[index]
            for j in range(link.size):
                out[link.picks[j]] += (
                    (<float*>link.image)[j] if link.single else (<double*>link.image)[j]
                )
