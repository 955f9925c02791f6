"""One small positive definite system for each row of a factor, factored once and solved often."""

import numpy as np

from libc.string cimport memcpy

from ttfill.kernels.banded cimport band_factor, band_index, band_solve
from ttfill.kernels.lanes cimport LANES, ceil_div
from ttfill.kernels.sampled cimport add_outer_products, checked_rank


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
