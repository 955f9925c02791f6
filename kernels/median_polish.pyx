"""The mean of the picks: a constant, and shifts of whole sources and stations.

They come from Tukey's median polish, which a few wild picks do not move. A NaN stands for a pick
that is not in use.
"""

import numpy as np

from libc.math cimport NAN, fabs, isnan

from ttfill.kernels.runtime cimport within

cdef int PASSES = 3        # the shifts need only be near enough for the covariance to do the rest
cdef Py_ssize_t FEWEST = 3  # picks that can tell a shifted source or station from an outlier
cdef double GROSS = 6      # standard deviations: no normal law of delays would give such a one


cdef class MedianPolish:
    """For picks of these sources and stations, of which there are `shape` in all.

    If `robust`, a source or station whose median is grossly off gets that as its shift. Without
    it, a wrong origin time or clock would make all its picks outliers. If `constant` is None, every
    source gets a shift, and the constant is found anew each time, as their median.
    """

    def __cinit__(self, source, station, shape, constant, bint robust):
        self.source, self.station, self.picks = source, station, len(source)
        if not (
            len(station) == self.picks
            and within(self.source, shape[0])
            and within(self.station, shape[1])
        ):
            raise ValueError("the picks do not fit their sources and stations")
        self.by_source = Grouping(source, shape[0], station)
        self.by_station = Grouping(station, shape[1], source)
        self.robust, self.free_sources, self.constant = robust, constant is None, constant or 0
        self.source_shift, self.station_shift = np.zeros(shape[0]), np.zeros(shape[1])
        self.miss, self.scratch = np.zeros(self.picks), np.empty(max(self.picks, *shape))

    def __call__(self, const double[::1] values not None):
        if len(values) != self.picks:
            raise ValueError("values has the wrong length")
        with nogil:
            self.fit(&values[0])

    cdef void fit(self, const double* values) noexcept nogil:
        cdef Py_ssize_t i, _
        self.source_shift[:] = 0
        self.station_shift[:] = 0
        if self.free_sources:
            self.constant = 0
            shift_sources(self, values)  # first, so that nothing below depends on the origin times
        for _ in range(PASSES):
            shift_stations(self, values)
            shift_sources(self, values)
        for i in range(self.picks):
            self.miss[i] = values[i] - self.mean_at(self.source[i], self.station[i])
        self.spread = spread_of(self, self.miss, True)
        keep_gross(self, self.station_shift)
        if self.free_sources:
            centre_sources(self)
        else:
            keep_gross(self, self.source_shift)

    cdef double mean_at(self, Py_ssize_t source, Py_ssize_t station) noexcept nogil:
        """-1 stands for a new source or station."""
        return (
            self.constant
            + (self.source_shift[source] if source >= 0 else 0)
            + (self.station_shift[station] if station >= 0 else 0)
        )


cdef void shift_sources(MedianPolish self, const double* values) noexcept nogil:
    cdef Py_ssize_t source, count
    for source in range(len(self.source_shift)):
        count = collect(self, values, self.by_source, source, &self.station[0], self.station_shift)
        if self.free_sources or count >= FEWEST:
            self.source_shift[source] = quantile(&self.scratch[0], count, 0.5)


cdef void shift_stations(MedianPolish self, const double* values) noexcept nogil:
    cdef Py_ssize_t station, count
    for station in range(len(self.station_shift)):
        count = collect(self, values, self.by_station, station, &self.source[0], self.source_shift)
        if count >= FEWEST:
            self.station_shift[station] = quantile(&self.scratch[0], count, 0.5)


cdef Py_ssize_t collect(
    MedianPolish self, const double* values, Grouping groups, Py_ssize_t group,
    const Py_ssize_t* other_end, const double[::1] other_shift,
) noexcept nogil:
    """Put a group's values, less the shifts at their other ends, in the scratch. Counts them."""
    cdef Py_ssize_t at, i, count = 0
    for at in range(groups.start[group], groups.start[group + 1]):
        i = groups.member[at]
        self.scratch[count] = values[i] - self.constant - other_shift[other_end[i]]
        count += not isnan(values[i])
    return count


cdef void keep_gross(MedianPolish self, double[::1] shifts) noexcept nogil:
    cdef double typical = max(spread_of(self, shifts, False), self.spread)
    cdef Py_ssize_t i
    for i in range(len(shifts)):
        if not (self.robust and fabs(shifts[i]) > GROSS * typical):
            shifts[i] = 0


cdef void centre_sources(MedianPolish self) noexcept nogil:
    """The median shift becomes the constant, which is all that a source without picks gets."""
    cdef Py_ssize_t i, count = 0
    for i in range(len(self.source_shift)):
        self.scratch[count] = self.source_shift[i]
        count += not isnan(self.source_shift[i])
    self.constant = quantile(&self.scratch[0], count, 0.5)
    for i in range(len(self.source_shift)):
        self.source_shift[i] -= self.constant
        if isnan(self.source_shift[i]):
            self.source_shift[i] = 0


cdef double spread_of(MedianPolish self, const double[::1] x, bint with_zeros) noexcept nogil:
    """As `robust_spread` in ttfill._utils.statistics."""
    cdef Py_ssize_t i, count = 0
    for i in range(len(x)):
        self.scratch[count] = fabs(x[i])
        count += fabs(x[i]) >= 0 if with_zeros else fabs(x[i]) > 0
    return quantile(&self.scratch[0], count, 0.75) / 1.1503 if count else 0


cdef double quantile(double* x, Py_ssize_t count, double level) noexcept nogil:
    """By Hoare's selection in place, since the C library's sort allocates. NaN for no values."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1, rank = <Py_ssize_t>(level * (count - 1))
    cdef double pivot, above
    if not count:
        return NAN
    while low < high:
        i, j, pivot = low, high, x[rank]
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if i > rank else high
    above = x[count - 1]
    for i in range(rank + 1, count):
        above = min(above, x[i])
    return x[rank] + (level * (count - 1) - rank) * (above - x[rank])
