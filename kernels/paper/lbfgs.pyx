"""The parts of L-BFGS: the two-loop recursion, and the small systems of its preconditioner.

The recursion is split in two where the caller applies the preconditioner.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from ttfill.kernels.banded cimport band_factor, band_index, band_solve
from ttfill.kernels.lanes cimport LANES, ceil_div, dot, vectorised
from ttfill.kernels.sampled cimport add_outer_products, checked_rank


cdef vectorised project_and_add(
    double* q, Py_ssize_t size, const double* onto, double offset, double scale,
    const double* along, double* coefficient,
) noexcept nogil:
    """q += (offset − scale·⟨onto, q⟩)·along."""
    cdef Py_ssize_t i
    cdef double amount = offset - scale * dot(onto, q, size)
    for i in range(size):
        q[i] += amount * along[i]
    coefficient[0] = -amount


cdef class Curvature:
    """The last `memory` steps and changes of gradient."""

    def __cinit__(self, Py_ssize_t size, Py_ssize_t memory):
        self.steps, self.changes = np.empty((2, memory, size))
        self.products, self.alphas = np.empty((2, memory))

    def push(self, const double[::1] step not None, const double[::1] change not None):
        """Remember a pair, unless the objective does not curve upward along it."""
        cdef Py_ssize_t size = checked(self, step), slot = self.pushed % self.steps.shape[0]
        cdef double product = dot(&step[0], &change[0], checked(self, change))
        cdef double squares = dot(&step[0], &step[0], size) * dot(&change[0], &change[0], size)
        if not product > 1e-12 * sqrt(squares):
            return False
        self.steps[slot, :] = step
        self.changes[slot, :] = change
        self.products[slot] = product
        self.pushed += 1
        return True

    def unwind(self, double[::1] q not None):
        """The first loop, in place."""
        cdef Py_ssize_t age, slot, size = checked(self, q), memory = self.steps.shape[0]
        with nogil:
            for age in range(min(memory, self.pushed)):
                slot = (self.pushed - 1 - age) % memory
                project_and_add(
                    &q[0], size, &self.steps[slot, 0], 0, 1 / self.products[slot],
                    &self.changes[slot, 0], &self.alphas[slot],
                )

    def rewind(self, double[::1] q not None):
        """The second loop, in place."""
        cdef Py_ssize_t age, slot, size = checked(self, q), memory = self.steps.shape[0]
        cdef double unused
        with nogil:
            for age in reversed(range(min(memory, self.pushed))):
                slot = (self.pushed - 1 - age) % memory
                project_and_add(
                    &q[0], size, &self.changes[slot, 0], self.alphas[slot], 1 / self.products[slot],
                    &self.steps[slot, 0], &unused,
                )


cdef Py_ssize_t checked(Curvature self, const double[::1] vector) except -1:
    if vector.shape[0] != self.steps.shape[1]:
        raise ValueError("the vector has the wrong size")
    return vector.shape[0]


cdef class RowSystems:
    """Row i's matrix is `base` + Σ weight² · rⱼrⱼᵀ over the row's sampled entries j."""

    def __cinit__(
        self, Pattern pattern not None, const double[::1] weights not None,
        const double[:, ::1] right not None, const double[:, ::1] base not None,
    ):
        cdef Py_ssize_t i, j, k, at, rank = checked_rank(pattern, right, weights.shape[0])
        cdef Py_ssize_t size = rank * rank, packs = ceil_div(pattern.rows, LANES)
        if base.shape[0] != rank or base.shape[1] != rank:
            raise ValueError("base has the wrong shape")
        self.pattern, self.rank, self.arena = pattern, rank, Arena()
        self.bands = <lanes*>self.arena.doubles(packs * size * LANES)
        self.scratch = self.arena.doubles(2 * size + rank * LANES)
        cdef double* shared = self.scratch + size
        with nogil:
            for j in range(rank):
                for k in range(j + 1):
                    shared[band_index(j, k, rank - 1)] = base[j, k]
            for i in range(packs * LANES):
                memcpy(self.scratch, shared, size * sizeof(double))
                if i < pattern.rows:
                    at = pattern.start[i]
                    add_outer_products(
                        &pattern.column[0] + at, pattern.start[i + 1] - at, rank, &weights[0] + at,
                        &right[0, 0], self.scratch,
                    )
                for k in range(size):
                    (<double*>&self.bands[i // LANES * size + k])[i % LANES] = self.scratch[k]
                if i % LANES == LANES - 1:
                    band_factor(self.bands + i // LANES * size, rank, rank - 1)

    def solve(self, const double[:, ::1] values not None):
        """Each row of `values` through the inverse of its own matrix."""
        cdef Py_ssize_t pack, i, k, end, rank = self.rank, rows = self.pattern.rows
        cdef double[:, ::1] out = np.empty((rows, rank))
        if values.shape[0] != rows or values.shape[1] != rank:
            raise ValueError("values has the wrong shape")
        with nogil:
            for pack in range(ceil_div(rows, LANES)):
                end = min((pack + 1) * LANES, rows)
                for i in range(pack * LANES, end):
                    for k in range(rank):
                        self.scratch[k * LANES + i % LANES] = values[i, k]
                band_solve(self.bands + pack * rank * rank, rank, rank - 1, <lanes*>self.scratch)
                for i in range(pack * LANES, end):
                    for k in range(rank):
                        out[i, k] = self.scratch[k * LANES + i % LANES]
        return np.asarray(out)
