"""A prepared solver and a bare kernel, called from Cython without the GIL."""

import numpy as np

from ttfill.kernels.banded cimport solve_real
from ttfill.kernels.compiled cimport DONE, Compiled, Status


def fill_each(Compiled solver not None, const double[:, ::1] residuals):
    """One raveled cube for each row of residuals. `solver` is `Prepared.compiled`."""
    cdef double[:, ::1] cubes = np.empty((residuals.shape[0], solver.outputs))
    cdef Py_ssize_t i
    cdef int status
    for i in range(residuals.shape[0]):
        with nogil:
            status = solver.call(&residuals[i, 0], residuals.shape[1], &cubes[i, 0], cubes.shape[1])
        if status != DONE:
            raise RuntimeError(f"solve {i} ended with {Status(status).name}")
    return np.asarray(cubes)


def solve_band(band, values):
    """A⁻¹·values, where each row of `band` is a row of A that ends on the diagonal."""
    cdef double[:, ::1] factor = np.array(band, float)
    cdef double[::1] x = np.array(values, float)
    if x.shape[0] != factor.shape[0]:
        raise ValueError("band and values must have the same number of rows")
    with nogil:
        solve_real(&factor[0, 0], factor.shape[0], factor.shape[1] - 1, &x[0])
    return np.asarray(x)
