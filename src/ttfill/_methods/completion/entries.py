"""The observed entries of a matrix, and the products that involve only them."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ttfill._methods.monitor import Monitor, relative, unreachable
from ttfill._methods.svd import leading_factors, reseed
from ttfill._utils.forks import cached_property
from ttfill._utils.types import Floats, Indices
from ttfill.kernels.sampled import Pattern

Factors: TypeAlias = tuple[Floats, Floats]


class Entries:
    """Weighted entries, sorted by row. Repeats are merged into their weighted mean.

    Attributes
    ----------
    floor : float
        The misfit that the disagreement between repeats adds to that of any matrix.
    """

    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        values: Floats,
        weights: Floats,
        shape: tuple[int, int],
        threads: int,
    ) -> None:
        cells, self.values, self.weights, self.floor = _merge(
            rows.astype(np.int64) * shape[1] + columns, values, weights
        )
        self.shape = shape
        self._start = np.searchsorted(cells, np.arange(shape[0] + 1) * shape[1])
        self._column = (cells % shape[1]).astype(np.int32)
        self._by_row = Pattern(self._start, self._column, shape[1], threads)
        del cells
        transposed = self.sparse(np.arange(len(self.values))).tocsc()
        self._transposition = transposed.data
        self._by_column = Pattern(
            transposed.indptr.astype(np.intp),
            transposed.indices.astype(np.int32),
            shape[0],
            threads,
        )

    def sparse(self, values: Floats | Indices) -> sp.csr_array:
        return sp.csr_array((values, self._column, self._start), self.shape)

    def first_factors(self, rank: int) -> Factors:
        """The truncated SVD of the zero-filled matrix."""
        return leading_factors(self.sparse(self.values), rank)

    def reseeded(self, start: Factors) -> Factors:
        """A warm start that can grow into what it leaves unexplained."""
        return reseed(*start, self.sparse(-self.residual(*start) / self.weights))

    def residual(self, left: Floats, right: Floats) -> Floats:
        """The weighted excess of LRᵀ over the entries."""
        residual = self._by_row.product(left, right)
        residual -= self.values
        residual *= self.weights
        return residual

    def misfit(self, residual: Floats) -> float:
        return float(np.hypot(np.linalg.norm(residual), self.floor))

    def allowance(self, sigma: float) -> float:
        """What σ leaves for the merged entries."""
        if self.floor > sigma + 1e-12 * np.linalg.norm(self.weights * self.values):
            raise unreachable(sigma, self.floor)
        return float(np.sqrt(max(sigma**2 - self.floor**2, 0)))

    def steepest_slope(self) -> float:
        """‖𝒜ᵀb‖₂: the ridge penalty from which on the best matrix is zero."""
        left, _ = leading_factors(self.sparse(self.weights**2 * self.values), 1)
        return float(np.vdot(left, left))

    def multiplier(self, left: Floats, right: Floats) -> float:
        """The ridge penalty for which these factors have the right size."""
        residual = self.residual(left, right)
        work = -residual @ (residual + self.weights * self.values)
        return relative(work, penalty(left, right))

    def nothing(self, rank: int, monitor: Monitor) -> Factors:
        """The answer where the zero matrix already fits well enough."""
        monitor.done(objective=0.0, misfit=self.misfit(self.weights * self.values), change=0.0)
        return np.zeros((self.shape[0], rank)), np.zeros((self.shape[1], rank))

    def times(self, values: Floats, right: Floats) -> Floats:
        """ER, for the sparse E that holds `values`."""
        return self._by_row.adjoint(values, right)

    def transposed_times(self, values: Floats, left: Floats) -> Floats:
        """EᵀL."""
        return self._by_column.adjoint(values[self._transposition], left)

    def sweep(self, right: Floats, ridge: float) -> Factors:
        """The best L for this R, then the best R for that L, each with a ridge penalty."""
        left = self._by_row.regress(self.values, self.weights, right, ridge)
        return left, self._by_column.regress(*self._transposed_data, left, ridge)

    @cached_property
    def _transposed_data(self) -> tuple[Floats, Floats]:
        return self.values[self._transposition], self.weights[self._transposition]


def penalty(left: Floats, right: Floats) -> float:
    """(‖L‖² + ‖R‖²)/2, which bounds the nuclear norm of LRᵀ."""
    return float(np.vdot(left, left) + np.vdot(right, right)) / 2


def product_change(old: Factors, new: Factors) -> float:
    """The relative change of LRᵀ. It is ΔL·Rᵀ + L·ΔRᵀ, whose norm suffers no cancellation."""
    moved = np.hstack([new[0] - old[0], old[0]]), np.hstack([new[1], new[1] - old[1]])
    return relative(product_norm(*moved), product_norm(*new))


def product_norm(left: Floats, right: Floats) -> float:
    return float(np.sqrt(abs(np.vdot(left.T @ left, right.T @ right))))


def _merge(
    cells: Indices, values: Floats, weights: Floats
) -> tuple[Indices, Floats, Floats, float]:
    order = np.argsort(cells)
    cells = cells[order]
    values, weights = values[order], weights[order]
    del order  # at ten million entries, this function is the peak of memory
    first = np.concatenate([[True], cells[1:] != cells[:-1]])
    if first.all():
        return cells, values, weights, 0.0
    group, cells = np.cumsum(first) - 1, cells[first]
    precision = np.bincount(group, weights**2)
    means = np.bincount(group, weights**2 * values) / precision
    floor = float(np.linalg.norm(weights * (values - means[group])))
    return cells, means, np.sqrt(precision), floor
