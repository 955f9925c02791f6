"""The terms of the covariance times a vector, without the picks × picks matrix.

Think of the vector as a sparse table X of sources and receivers. A term is then Ks X Kr, read at
the outputs. Ks X is made for a strip of sources at a time, and only the entries that are read are
multiplied by Kr.
"""

import numpy as np

from cython cimport floating
from libc.string cimport memset

from ttfill.kernels.compiled cimport DONE
from ttfill.kernels.covariance_blocks cimport ONE, SAME, STRIP, Axis, tabulate_strip
from ttfill.kernels.lanes cimport ceil_div, combine, dot, vectorised
from ttfill.kernels.ray_matrix cimport add_delays, back_project
from ttfill.kernels.runtime cimport Task, share_out, team


cdef class SeparableProduct(Compiled):
    """Adds each of the `terms` times a vector to the row of the output that is its outlet.

    The places of the columns must be sorted by their numbers. If `single`, Ks X is made in single
    precision, in half the time, since reading Ks is most of the work.
    """

    def __cinit__(
        self, Terms terms not None, const Py_ssize_t[::1] outlets not None, int threads,
        bint single=False,
    ):
        cdef Axis sources = terms.sources, receivers = terms.receivers
        if len(outlets) != len(terms.scales) or np.min(outlets) < 0:
            raise ValueError("each term needs an outlet")
        self.terms, self.arena, self.threads = terms, Arena(), team(threads)
        self.single, self.strip = single, STRIP * (1 + single)
        self.inputs, self.outputs = terms.columns, terms.rows * (np.max(outlets) + 1)
        self.sources, self.receivers = len(sources.columns), len(receivers.columns)
        self.receiver_step = ceil_div(self.receivers, STRIP) * STRIP
        self.source_twin, self.receiver_twin = twins(sources), twins(receivers)
        source, receiver = np.asarray(sources.column_place), np.asarray(receivers.column_place)
        self.by_source = Grouping(source, self.sources, receiver)
        self.by_receiver = Grouping(receiver, self.receivers, source)
        self.by_strip = Grouping(
            np.asarray(sources.row_place) // self.strip, ceil_div(len(sources.rows), self.strip),
            np.asarray(receivers.row_place),
        )
        self.source_by_receiver = source[self.by_receiver.member].astype(np.int32)
        self.every_source = np.arange(self.sources, dtype=np.int32)
        self.scratch = self.arena.doubles(self.threads * self.strip * self.receivers)
        make_channels(self, outlets)

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        self.add(x, out)
        return DONE

    cdef void add(self, const double* x, double* out) noexcept nogil:
        self.x, self.out = x, out
        multiply(self)


cdef twins(Axis axis):
    rows, columns = np.asarray(axis.rows)[:, 3], np.asarray(axis.columns)[:, 3]
    at = np.minimum(np.searchsorted(columns, rows), len(columns) - 1)
    return np.where(columns[at] == rows, at, -1)


cdef int make_channels(SeparableProduct self, const Py_ssize_t[::1] outlets) except -1:
    cdef Terms terms = self.terms
    cdef Axis sources = terms.sources, receivers = terms.receivers
    cdef Py_ssize_t term, k, first, end, strips = len(self.by_strip.start) - 1
    cdef Py_ssize_t source_size = strips * self.sources * STRIP
    cdef Py_ssize_t receiver_size = len(receivers.rows) * self.receiver_step
    cdef Py_ssize_t longest = max(self.inputs, self.sources, self.receivers)
    cdef double* source_tables = self.arena.unset(len(sources.shapes) * source_size)
    cdef double* receiver_tables = self.arena.unset(len(receivers.shapes) * receiver_size)
    cdef Channel channel
    with nogil:
        for k in range(strips):
            tabulate_strip(
                sources, sources.columns, sources.rows, k * self.strip, self.single,
                source_tables + k * self.sources * STRIP, STRIP, source_size,
            )
        for k in range(self.receiver_step // STRIP):
            tabulate_strip(
                receivers, receivers.rows, receivers.columns, k * STRIP, False,
                receiver_tables + k * STRIP, self.receiver_step, receiver_size,
            )
    self.channels = <Channel*>self.arena.doubles(
        len(outlets) * (len(terms.features) + 1) * ceil_div(sizeof(Channel), sizeof(double))
    )
    for term in range(len(outlets)):
        channel.source_shape = sources.shapes[terms.terms[term, 0]]
        channel.receiver_shape = receivers.shapes[terms.terms[term, 1]]
        channel.source_table = source_tables + terms.terms[term, 0] * source_size
        channel.receiver_table = receiver_tables + terms.terms[term, 1] * receiver_size
        channel.scale, channel.outlet = terms.scales[term], outlets[term]
        first, end = terms.spans[terms.terms[term, 2], 0], terms.spans[terms.terms[term, 2], 1]
        for k in range(first, max(end, first + 1)):
            channel.feature_in = &terms.column_features[k, 0] if k < end else NULL
            channel.feature_out = &terms.features[k, 0] if k < end else NULL
            channel.weights = self.arena.unset(2 * longest)
            channel.single_weights = <float*>(channel.weights + longest)
            self.channels[self.channel_count] = channel
            self.channel_count += 1
    return 0


cdef inline double weighed(SeparableProduct self, Channel* channel, Py_ssize_t j) noexcept nogil:
    return self.x[j] * channel.feature_in[j] if channel.feature_in else self.x[j]


cdef void weigh(SeparableProduct self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Channel* channel = &self.channels[index]
    cdef Py_ssize_t j
    if channel.source_shape == ONE:
        memset(channel.weights, 0, self.receivers * sizeof(double))
        for j in range(self.inputs):
            channel.weights[class_of(self, channel, j)] += weighed(self, channel, j)
    elif channel.source_shape == SAME:
        return
    elif channel.receiver_shape == ONE:
        memset(channel.weights, 0, self.sources * sizeof(double))
        for j in range(self.inputs):
            channel.weights[self.terms.sources.column_place[j]] += weighed(self, channel, j)
    else:
        for j in range(self.inputs):
            channel.weights[j] = weighed(self, channel, self.by_receiver.member[j])
    if self.single and channel.source_shape != ONE:
        for j in range(self.sources if channel.receiver_shape == ONE else self.inputs):
            channel.single_weights[j] = channel.weights[j]


cdef inline Py_ssize_t class_of(
    SeparableProduct self, Channel* channel, Py_ssize_t j
) noexcept nogil:
    """An input's column of X. Where the receivers' kernel is ONE, there is a single column."""
    return 0 if channel.receiver_shape == ONE else self.terms.receivers.column_place[j]


cdef inline void copy_sources(
    SeparableProduct self, Channel* channel, Py_ssize_t strip, Py_ssize_t columns, double* mixed
) noexcept nogil:
    """The rows of X for one strip of sources."""
    cdef Py_ssize_t a, at, j, twin, first = strip * self.strip
    memset(mixed, 0, self.strip * columns * sizeof(double))
    for a in range(min(self.strip, len(self.source_twin) - first)):
        twin = self.source_twin[first + a]
        if twin >= 0:
            for at in range(self.by_source.start[twin], self.by_source.start[twin + 1]):
                j = self.by_source.member[at]
                mixed[a * columns + class_of(self, channel, j)] += weighed(self, channel, j)


cdef inline void mix_sources(
    SeparableProduct self, Channel* channel, const floating* weights, Py_ssize_t strip,
    Py_ssize_t columns, double* mixed,
) noexcept nogil:
    """The rows of Ks X for one strip of sources."""
    cdef const floating* table = <floating*>(channel.source_table + strip * self.sources * STRIP)
    cdef const int32_t* sources = &self.source_by_receiver[0]
    cdef Py_ssize_t a, b, first = 0, end = self.sources
    cdef Py_ssize_t width = STRIP * sizeof(double) // sizeof(floating)
    cdef floating[2 * STRIP] column
    for b in range(columns):
        if channel.receiver_shape == ONE:
            sources = &self.every_source[0]
        else:
            first, end = self.by_receiver.start[b], self.by_receiver.start[b + 1]
        combine(table, width, sources + first, weights + first, end - first, column)
        for a in range(width):
            mixed[a * columns + b] = column[a]


cdef inline void read_outputs(
    SeparableProduct self, Channel* channel, Py_ssize_t strip, const double* mixed, Py_ssize_t step
) noexcept nogil:
    cdef const Py_ssize_t* source = &self.terms.sources.row_place[0]
    cdef const Py_ssize_t* receiver = &self.terms.receivers.row_place[0]
    cdef double* out = self.out + channel.outlet * self.terms.rows
    cdef Py_ssize_t at, i, twin, before = -1
    cdef const double* row
    cdef double value = 0
    for at in range(self.by_strip.start[strip], self.by_strip.start[strip + 1]):
        i = self.by_strip.member[at]
        row = mixed + (source[i] - strip * self.strip) * step
        if channel.receiver_shape == ONE:
            value = row[0]
        elif channel.receiver_shape == SAME:
            twin = self.receiver_twin[receiver[i]]
            value = row[twin] if twin >= 0 else 0
        elif step or receiver[i] != before:
            before = receiver[i]
            value = dot(row, channel.receiver_table + before * self.receiver_step, self.receivers)
        out[i] += channel.scale * value * (channel.feature_out[i] if channel.feature_out else 1)


cdef vectorised add_strip(SeparableProduct self, Py_ssize_t strip, int thread) noexcept nogil:
    cdef double* mixed = self.scratch + thread * self.strip * self.receivers
    cdef Py_ssize_t index, columns
    cdef Channel* channel
    for index in range(self.channel_count):
        channel = &self.channels[index]
        if channel.source_shape == ONE:
            read_outputs(self, channel, strip, channel.weights, 0)
            continue
        columns = 1 if channel.receiver_shape == ONE else self.receivers
        if channel.source_shape == SAME:
            copy_sources(self, channel, strip, columns, mixed)
        elif self.single:
            mix_sources(self, channel, channel.single_weights, strip, columns, mixed)
        else:
            mix_sources(self, channel, channel.weights, strip, columns, mixed)
        read_outputs(self, channel, strip, mixed, columns)


cdef void multiply(SeparableProduct self) noexcept nogil:
    """Stands below `add_strip`, as every caller of a vectorised function must: see lanes.h."""
    share_out(<Task>weigh, <void*>self, self.channel_count, self.threads)
    share_out(<Task>add_strip, <void*>self, len(self.by_strip.start) - 1, self.threads)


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
