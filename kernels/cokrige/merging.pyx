"""From a caller's residuals to the values that cokriging conditions on.

Repeated picks of one source at one station are readings of one onset, and share most of their
error. Taken as independent, their agreement would pass for a sign that picks have next to no noise,
so they are merged. Then the mean is taken off: a constant, and shifts of whole sources and
stations. These come from Tukey's median polish, which a few wild picks do not move.

A NaN stands for a pick that is not in use.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isnan

from ttfill.kernels.runtime cimport within

cdef int PASSES = 3        # the shifts need only be near enough for the covariance to do the rest
cdef Py_ssize_t FEWEST = 3  # picks that can tell a shifted source or station from an outlier
cdef double GROSS = 6      # standard deviations: no normal law of delays would give such a one


cdef class MedianPolish:
    """For picks of these sources and stations, of which there are `shape` in all.

    If `robust`, a source or station whose median is grossly off gets that as its shift. Without
    it, a wrong origin time or clock would make all its picks outliers.
    """

    def __cinit__(self, source, station, shape, bint robust):
        self.source, self.station, self.picks = source, station, len(source)
        if not (
            len(station) == self.picks
            and within(self.source, shape[0])
            and within(self.station, shape[1])
        ):
            raise ValueError("the picks do not fit their sources and stations")
        self.by_source = Grouping(source, shape[0], station)
        self.by_station = Grouping(station, shape[1], source)
        self.robust = robust
        self.source_shift, self.station_shift = np.zeros(shape[0]), np.zeros(shape[1])
        self.miss, self.scratch = np.zeros(self.picks), np.empty(max(self.picks, *shape))

    cdef void fit(self, const double* values, double constant) noexcept nogil:
        """If the `constant` is NaN, every source gets a shift, and their median stands for it."""
        cdef Py_ssize_t i, _
        self.source_shift[:] = 0
        self.station_shift[:] = 0
        self.free_sources, self.constant = isnan(constant), 0 if isnan(constant) else constant
        if self.free_sources:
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


cdef inline Py_ssize_t move_down(
    double* x, Py_ssize_t low, Py_ssize_t high, double pivot, bint or_equal
) noexcept nogil:
    """Lomuto's partition, without branches. Returns where the values below the pivot end."""
    cdef Py_ssize_t i, end = low
    cdef double value
    for i in range(low, high):
        value, x[i] = x[i], x[end]
        x[end] = value
        end += value <= pivot if or_equal else value < pivot
    return end


cdef double quantile(double* x, Py_ssize_t count, double level) noexcept nogil:
    """By quickselect in place, since the C library's sort allocates. NaN for no values."""
    cdef Py_ssize_t i, cut, low = 0, high = count, rank = <Py_ssize_t>(level * (count - 1))
    cdef double pivot, above
    if not count:
        return NAN
    while low <= rank and high - low > 1:
        pivot = x[(low + high) // 2]
        cut = move_down(x, low, high, pivot, False)
        if cut == low:  # the pivot is the least, and all that equal it are in their places
            low = max(move_down(x, low, high, pivot, True), low + 1)
        elif cut <= rank:
            low = cut
        else:
            high = cut
    above = x[count - 1]
    for i in range(rank + 1, count):
        above = min(above, x[i])
    return x[rank] + (level * (count - 1) - rank) * (above - x[rank])


cdef class Merging:
    """Merges the repeats of each pair of a source and a station, and takes the mean off.

    Parameters
    ----------
    inputs, rows
        How many residuals there are, and the one that each observation takes.
    first, weight
        Each pair's first observation, and each observation's weight if it is no outlier.

    Attributes
    ----------
    surplus : how much more noise each observation has than the best of its pair; the caller sets it
    inflation, outlier_noise : the outliers' weights, which a `Screen` renews. The first is a factor
        on each observation's variance, and the second is added to each pair's.
    mean, value, extra : of the last residuals, each pair's weighted mean, that less the shifts, and
        its noise beyond the usual, which is infinite if none of its picks is in use.
    """

    def __cinit__(self, Py_ssize_t inputs, rows, first, weight, MedianPolish polish not None):
        self.inputs, self.row, self.first = inputs, rows, np.append(first, len(rows))
        self.pairs, self.weight, self.polish = len(first), weight, polish
        if not (
            within(self.row, inputs)
            and first[0] == 0 < np.diff(self.first).min()
            and (len(weight), polish.picks) == (len(rows), self.pairs)
        ):
            raise ValueError("the observations and the pairs do not fit together")
        self.surplus, self.inflation = np.zeros(len(rows)), np.ones(len(rows))
        self.outlier_noise, self.mean, self.value, self.extra = np.zeros((4, self.pairs))

    def take(self, const double[::1] residuals not None, bint weighed, constant=None):
        """All the steps below, for Python. Returns the constant; by default it is the median."""
        if len(residuals) != self.inputs or not self.merge(&residuals[0], weighed):
            raise ValueError("the residuals have the wrong length or size")
        self.centre(&self.mean[0], np.median(self.mean) if constant is None else constant)
        if not weighed:
            self.suspect()
        return self.polish.constant

    cdef bint merge(self, const double* residuals, bint weighed) noexcept nogil:
        """Find `mean` and `extra`, perhaps `weighed` as in the last screening.

        Returns whether the values are small enough to compute with.
        """
        cdef Py_ssize_t pair, at
        cdef double total, weights, weight, surplus, square = 0
        for pair in range(self.pairs):
            total, weights, surplus = 0, 0, INFINITY
            for at in range(self.first[pair], self.first[pair + 1]):
                if not isnan(residuals[self.row[at]]):
                    weight = self.weight[at] / (self.inflation[at] if weighed else 1)
                    total, weights = total + weight * residuals[self.row[at]], weights + weight
                    surplus = min(surplus, self.surplus[at])
            self.mean[pair] = total / weights if weights else NAN
            self.extra[pair] = surplus + (self.outlier_noise[pair] if weighed else 0)
            square += self.mean[pair] * self.mean[pair] if weights else 0
        return square < 1e100

    cdef void centre(self, const double* values, double constant) noexcept nogil:
        """Find `value`, from a value for each pair. The `constant` is as for the polish."""
        cdef Py_ssize_t pair
        cdef double shift
        self.polish.fit(values, constant)
        for pair in range(self.pairs):
            shift = self.polish.mean_at(self.polish.source[pair], self.polish.station[pair])
            self.value[pair] = 0 if isnan(values[pair]) else values[pair] - shift

    cdef void suspect(self) noexcept nogil:
        """Add a first guess at the outliers' noise to `extra`, from the misses of the polish."""
        cdef double rough = 2 * self.polish.spread  # doubled, as the Earth's part is still in them
        cdef Py_ssize_t pair
        for pair in range(self.pairs):
            if rough and not isnan(self.mean[pair]):
                self.extra[pair] += capping_variance(self.polish.miss[pair], rough * rough)
