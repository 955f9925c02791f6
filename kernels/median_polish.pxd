from ttfill.kernels.runtime cimport Grouping


cdef class MedianPolish:
    cdef readonly Py_ssize_t picks
    cdef const Py_ssize_t[::1] source, station
    cdef Grouping by_source, by_station
    cdef bint robust, free_sources
    cdef readonly double constant
    cdef readonly double spread  # of the misses
    cdef readonly double[::1] source_shift, station_shift, miss
    cdef double[::1] scratch

    cdef void fit(self, const double* values) noexcept nogil
    cdef double mean_at(self, Py_ssize_t source, Py_ssize_t station) noexcept nogil
