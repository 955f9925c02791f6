from ttfill.kernels.runtime cimport Grouping


cdef class MedianPolish:
    cdef Py_ssize_t picks
    cdef const Py_ssize_t[::1] source, station
    cdef Grouping by_source, by_station
    cdef bint robust, free_sources
    cdef readonly double constant
    cdef double spread  # of the misses
    cdef readonly double[::1] source_shift, station_shift
    cdef double[::1] miss, scratch

    cdef void fit(self, const double* values, double constant) noexcept nogil
    cdef double mean_at(self, Py_ssize_t source, Py_ssize_t station) noexcept nogil


cdef class Merging:
    cdef readonly Py_ssize_t inputs, pairs
    cdef const Py_ssize_t[::1] row, first
    cdef const double[::1] weight
    cdef readonly MedianPolish polish
    cdef readonly double[::1] surplus, inflation, outlier_noise
    cdef readonly double[::1] mean, value, extra

    cdef bint merge(self, const double* residuals, bint weighed) noexcept nogil
    cdef void centre(self, const double* values, double constant) noexcept nogil
    cdef void suspect(self) noexcept nogil


cdef inline double capping_variance(double miss, double variance) noexcept nogil:
    """The noise to add to a pick, so that it misses by no more than 2.5 standard deviations."""
    return max(miss * miss / (2.5 * 2.5) - variance, 0)
