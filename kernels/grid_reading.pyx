"""A solve that fills a cube, read between its nodes."""

import numpy as np

from ttfill.kernels.compiled cimport NOT_CONVERGED
from ttfill.kernels.runtime cimport within


cdef class GridReading(Compiled):
    """Each output is the sum of a row of `taps`, times the cube at that row of `cells`."""

    def __cinit__(self, Compiled to_cube not None, cells, taps):
        self.to_cube, self.cells, self.taps = to_cube, cells, taps
        self.inputs, self.outputs, self.cube = to_cube.inputs, len(cells), np.empty(to_cube.outputs)
        if cells.shape != taps.shape or not within(cells.ravel(), to_cube.outputs):
            raise ValueError("the cells and the taps do not fit the cube")

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        cdef int status = self.to_cube.compute(x, &self.cube[0])
        cdef Py_ssize_t i, k
        self.iterations = self.to_cube.iterations
        if status <= NOT_CONVERGED:
            for i in range(self.outputs):
                out[i] = 0
                for k in range(self.taps.shape[1]):
                    out[i] += self.taps[i, k] * self.cube[self.cells[i, k]]
        return status
