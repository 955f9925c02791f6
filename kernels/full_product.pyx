"""A block of the whole covariance times a vector: the separable terms, and the rays' G·Hᵀ."""

import numpy as np

from ttfill.kernels.compiled cimport DONE
from ttfill.kernels.ray_matrix cimport add_delays, back_project
from ttfill.kernels.teams cimport Task, share_out

cdef enum:
    MOST_PARTS = 8  # each has a slowness of its own, which one thread must add up
    RUNS = 32       # of rows


cdef class Product(Compiled):
    """As a `Compiled`, it adds the product to `out`. The two ray matrices share their nodes."""

    def __cinit__(
        self, SeparableProduct separable not None, RayMatrix rows=None, RayMatrix columns=None
    ):
        self.separable, self.inputs, self.outputs = separable, separable.inputs, separable.outputs
        if rows is None or columns is None:
            return
        if (rows.rays, columns.rays, rows.table) != (self.outputs, self.inputs, columns.table):
            raise ValueError("the rays and the terms do not fit together")
        self.rows, self.columns = rows, columns
        self.slowness = np.empty((min(separable.threads, MOST_PARTS), columns.nodes + 1))

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        self.add(x, out)
        return DONE

    cdef void add(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t part, node
        self.separable.add(x, out)
        if self.rows is None:
            return
        self.x, self.out = x, out
        share_out(<Task>project_part, <void*>self, len(self.slowness), self.separable.threads)
        for part in range(1, len(self.slowness)):
            for node in range(self.columns.table.count):
                self.slowness[0, node] += self.slowness[part, node]
        share_out(<Task>delay_run, <void*>self, RUNS, self.separable.threads)


cdef void project_part(Product self, Py_ssize_t part, int thread) noexcept nogil:
    cdef Py_ssize_t parts = len(self.slowness)
    cdef Py_ssize_t first = self.inputs * part // parts, end = self.inputs * (part + 1) // parts
    back_project(self.columns, first, end, self.x, &self.slowness[part, 0])


cdef void delay_run(Product self, Py_ssize_t run, int thread) noexcept nogil:
    cdef Py_ssize_t first = self.outputs * run // RUNS, end = self.outputs * (run + 1) // RUNS
    add_delays(self.rows, first, end, &self.slowness[0, 0], self.out)
