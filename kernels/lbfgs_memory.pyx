"""The two-loop recursion of L-BFGS, split where the caller's preconditioner goes."""

import numpy as np

from libc.math cimport sqrt

from ttfill.kernels.lanes cimport dot, vectorised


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
