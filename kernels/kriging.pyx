"""A prepared solve of cokriging, from the caller's residuals to the values at the queries."""

import numpy as np

from libc.math cimport isfinite

from ttfill.kernels.compiled cimport BROKE_DOWN, NOT_CONVERGED
from ttfill.kernels.lanes cimport dot
from ttfill.kernels.runtime cimport within


cdef class Form:
    """A way to find the mean of the process, from each pick's value and extra noise.

    The field has `size` entries: those of the picks' own pairs, and then those of some others.
    A pick that is not in use has the value 0 and infinite extra noise.
    """

    cdef bint suits(self, const double* extra) noexcept nogil:
        """Whether its set-up is still worth keeping with this extra noise."""
        return True

    cdef int solve(self, const double* values, const double* extra, double* field) except -1 nogil:
        with gil:
            raise NotImplementedError


cdef class Kriging(Compiled):
    """Each query has a `place` in the form's field, a source and a station. A new one is -1."""

    def __cinit__(self, Merging merging not None, Form form not None, place, source, station):
        self.merging, self.form, self.field = merging, form, np.empty(form.size)
        self.place, self.source, self.station = place, source, station
        self.inputs, self.outputs = merging.inputs, len(place)
        if not (
            merging.pairs == form.picks
            and len(source) == len(station) == self.outputs
            and within(self.place, form.size)
            and source.max() < len(merging.polish.source_shift)
            and station.max() < len(merging.polish.station_shift)
        ):
            raise ValueError("the queries do not fit the form")

    cdef int compute(self, const double* residuals, double* out) except -1 nogil:
        cdef double* field = &self.field[0]
        cdef Py_ssize_t i
        cdef int status
        if not self.merging.take(residuals, False):
            return BROKE_DOWN
        status = self.form.solve(&self.merging.value[0], &self.merging.extra[0], field)
        self.iterations = self.form.iterations
        if status > NOT_CONVERGED or not isfinite(dot(field, field, self.form.size)):
            return BROKE_DOWN
        for i in range(self.outputs):
            out[i] = self.merging.polish.mean_at(self.source[i], self.station[i])
            out[i] += field[self.place[i]]
        return status
