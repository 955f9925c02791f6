"""LRᵀ on sampled entries only, its adjoint, and least squares for one factor."""

import numpy as np

from libc.string cimport memset

from ttfill.kernels.banded cimport band_factor, band_index, band_solve
from ttfill.kernels.lanes cimport dot, vectorised
from ttfill.kernels.runtime cimport Task, share_out, team

cdef Py_ssize_t RUNS = 16  # of rows, for each thread

# Something to be done for every row. Each job uses the members that it needs.
ctypedef struct Job:
    Task on_row
    const Py_ssize_t* start
    const int32_t* column
    Py_ssize_t rows, rank, runs
    const double* given  # the left factor, or a value for each entry
    const double* right
    double* out
    const double* weights
    double ridge
    double* bands


cdef vectorised row_product(
    const int32_t* column, Py_ssize_t count, Py_ssize_t rank,
    const double* left, const double* right, double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = dot(left, right + column[i] * rank, rank)


cdef vectorised row_adjoint(
    const int32_t* column, Py_ssize_t count, Py_ssize_t rank,
    const double* values, const double* right, double* out,
) noexcept nogil:
    cdef Py_ssize_t i = 0, k
    cdef const double* first
    cdef const double* second
    cdef double a, b
    memset(out, 0, rank * sizeof(double))
    while i < count:  # two entries a pass halve the traffic through `out`
        first, second = right + column[i] * rank, right + column[min(i + 1, count - 1)] * rank
        a, b = values[i], values[i + 1] if i + 1 < count else 0
        for k in range(rank):
            out[k] += a * first[k] + b * second[k]
        i += 2


cdef vectorised add_outer_products(
    const int32_t* column, Py_ssize_t count, Py_ssize_t rank, const double* weights,
    const double* right, double* band,
) noexcept nogil:
    cdef Py_ssize_t i = 0, j, k
    cdef const double* first
    cdef const double* second
    cdef double* row
    cdef double a, b, aj, bj
    while i < count:
        first, second = right + column[i] * rank, right + column[min(i + 1, count - 1)] * rank
        a, b = weights[i], weights[i + 1] if i + 1 < count else 0
        for j in range(rank):
            row, aj, bj = band + band_index(j, 0, rank - 1), a * a * first[j], b * b * second[j]
            for k in range(j + 1):
                row[k] += aj * first[k] + bj * second[k]
        i += 2


cdef void row_regression(
    const int32_t* column, Py_ssize_t count, Py_ssize_t rank, const double* values,
    const double* weights, const double* right, double ridge, double* band, double* out,
) noexcept nogil:
    cdef Py_ssize_t i, j, reach = rank - 1
    memset(band, 0, rank * rank * sizeof(double))
    memset(out, 0, rank * sizeof(double))
    for i in range(count):
        for j in range(rank):
            out[j] += weights[i] * weights[i] * values[i] * right[column[i] * rank + j]
    add_outer_products(column, count, rank, weights, right, band)
    for j in range(rank):
        band[band_index(j, j, reach)] += ridge
    band_factor[double](band, rank, reach)
    band_solve[double](band, rank, reach, out)


cdef void product_on_row(const Job* job, Py_ssize_t i, int thread) noexcept nogil:
    cdef Py_ssize_t at = job.start[i]
    row_product(
        job.column + at, job.start[i + 1] - at, job.rank, job.given + i * job.rank, job.right,
        job.out + at,
    )


cdef void adjoint_on_row(const Job* job, Py_ssize_t i, int thread) noexcept nogil:
    cdef Py_ssize_t at = job.start[i]
    row_adjoint(
        job.column + at, job.start[i + 1] - at, job.rank, job.given + at, job.right,
        job.out + i * job.rank,
    )


cdef void regression_on_row(const Job* job, Py_ssize_t i, int thread) noexcept nogil:
    cdef Py_ssize_t at = job.start[i]
    row_regression(
        job.column + at, job.start[i + 1] - at, job.rank, job.given + at, job.weights + at,
        job.right, job.ridge, job.bands + thread * band_room(job.rank), job.out + i * job.rank,
    )


cdef inline Py_ssize_t band_room(Py_ssize_t rank) noexcept nogil:
    return rank * rank + 16


cdef void do_run(Job* job, Py_ssize_t run, int thread) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(job.rows * run // job.runs, job.rows * (run + 1) // job.runs):
        job.on_row(job, row, thread)


cdef inline Job new_job(
    const Py_ssize_t* start, const int32_t* column, Py_ssize_t rows, Py_ssize_t rank,
    const double* given, const double* right, double* out,
) noexcept nogil:
    return Job(NULL, start, column, rows, rank, 0, given, right, out, NULL, 0, NULL)


cdef void do_all(Job job, Task on_row, int threads) noexcept nogil:
    job.on_row, job.runs = on_row, min(job.rows, RUNS * team(threads))
    share_out(<Task>do_run, &job, job.runs, threads)


cdef void sampled_product(
    const Py_ssize_t* start, const int32_t* column, Py_ssize_t rows, Py_ssize_t rank,
    const double* left, const double* right, double* out, int threads,
) noexcept nogil:
    """out = LRᵀ at the entries."""
    do_all(new_job(start, column, rows, rank, left, right, out), <Task>product_on_row, threads)


cdef void sampled_adjoint(
    const Py_ssize_t* start, const int32_t* column, Py_ssize_t rows, Py_ssize_t rank,
    const double* values, const double* right, double* out, int threads,
) noexcept nogil:
    """out = ER, for the sparse E that holds `values`: the adjoint of the product in L."""
    do_all(new_job(start, column, rows, rank, values, right, out), <Task>adjoint_on_row, threads)


cdef class Pattern:
    """Which entries of a matrix are sampled. Its methods check sizes and call the kernels."""

    def __cinit__(self, start, column, Py_ssize_t columns, int threads):
        if start[0] or start[len(start) - 1] != len(column) or (np.diff(start) < 0).any():
            raise ValueError("start must rise from 0 to the number of entries")
        if column.min() < 0 or column.max() >= columns:
            raise ValueError("a column is out of range")
        self.start, self.column, self.threads = start, column, team(threads)
        self.rows, self.columns, self.entries = len(start) - 1, columns, len(column)

    def product(self, const double[:, ::1] left not None, const double[:, ::1] right not None):
        cdef Py_ssize_t rank = checked_rank(self, right, self.entries)
        cdef double[::1] out = np.empty(self.entries)
        if left.shape[0] != self.rows or left.shape[1] != rank:
            raise ValueError("left has the wrong shape")
        with nogil:
            sampled_product(
                &self.start[0], &self.column[0], self.rows, rank, &left[0, 0], &right[0, 0],
                &out[0], self.threads,
            )
        return np.asarray(out)

    def adjoint(self, const double[::1] values not None, const double[:, ::1] right not None):
        cdef Py_ssize_t rank = checked_rank(self, right, values.shape[0])
        cdef double[:, ::1] out = np.empty((self.rows, rank))
        with nogil:
            sampled_adjoint(
                &self.start[0], &self.column[0], self.rows, rank, &values[0], &right[0, 0],
                &out[0, 0], self.threads,
            )
        return np.asarray(out)

    def regress(
        self, const double[::1] values not None, const double[::1] weights not None,
        const double[:, ::1] right not None, double ridge,
    ):
        """The L that minimises ‖weights·(LRᵀ − values)‖² + ridge·‖L‖²."""
        cdef Job job
        cdef Py_ssize_t rank = checked_rank(self, right, values.shape[0])
        cdef double[:, ::1] out = np.empty((self.rows, rank))
        cdef double[:, ::1] bands = np.empty((self.threads, band_room(rank)))
        checked_rank(self, right, weights.shape[0])
        with nogil:
            job = new_job(
                &self.start[0], &self.column[0], self.rows, rank, &values[0], &right[0, 0],
                &out[0, 0],
            )
            job.weights, job.ridge, job.bands = &weights[0], ridge, &bands[0, 0]
            do_all(job, <Task>regression_on_row, self.threads)
        return np.asarray(out)


cdef Py_ssize_t checked_rank(
    Pattern self, const double[:, ::1] right, Py_ssize_t entries
) except -1:
    if right.shape[0] != self.columns or right.shape[1] < 1 or entries != self.entries:
        raise ValueError("a factor or the values have the wrong shape")
    return right.shape[1]
