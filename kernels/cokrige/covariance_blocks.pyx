"""Dense blocks of a sum of products: K[i, j] = Σ ks(sᵢ, sⱼ) · kr(rᵢ, rⱼ) · ⟨fᵢ, fⱼ⟩.

A block is made a tile of columns at a time. Each ks and kr is evaluated once for every place among
the rows, and the rows then only multiply and add. All of it is in single or in double precision.
"""

import numpy as np

from cython cimport floating
from libc.math cimport M_LN2, M_LOG2E, fabs, fabsf, sqrt, sqrtf
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

from ttfill.kernels.lanes cimport ceil_div, vectorised
from ttfill.kernels.runtime cimport within

cdef enum:
    TILE = 64
    HALF = TILE // 2
    EIGHTH = TILE // 8
    MOST_FEATURES = 16

cdef double ROOT_THREE = 1.7320508075688772

cdef extern from *:
    """
    static const double INVERSE_FACTORIALS[] = {
        1., 1., 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
        1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800,
    };
    """
    const double[14] INVERSE_FACTORIALS


cdef inline floating decay(floating x) noexcept nogil:
    """exp(−x) for x ≥ 0, as 2ⁿ·exp(r). It vectorises, and gives no subnormal numbers."""
    cdef floating rounder = 3 << 22 if floating is float else 3LL << 51
    cdef floating shifted, r, square, power, even, odd
    cdef int k, halves = 3 if floating is float else 6
    cdef uint32_t narrow
    cdef uint64_t wide
    x = x if x < 40 else <floating>40
    shifted = rounder - x * <floating>M_LOG2E  # its lowest bits are now n
    r = (rounder - shifted) * <floating>M_LN2 - x
    square, even, odd = r * r, INVERSE_FACTORIALS[2 * halves], INVERSE_FACTORIALS[2 * halves + 1]
    for k in range(halves - 1, -1, -1):  # the series, as two chains that overlap in time
        even = even * square + <floating>INVERSE_FACTORIALS[2 * k]
        odd = odd * square + <floating>INVERSE_FACTORIALS[2 * k + 1]
    if floating is float:
        memcpy(&narrow, &shifted, 4)
        narrow = (narrow + 127) << 23
        memcpy(&power, &narrow, 4)
    else:
        memcpy(&wide, &shifted, 8)
        wide = (wide + 1023) << 52
        memcpy(&power, &wide, 8)
    return (even + r * odd) * power


cdef inline void correlate(
    Py_ssize_t shape, floating rate, const floating* distance, int width, floating* out
) noexcept nogil:
    cdef floating x, one = 1
    cdef int j
    for j in range(width):
        out[j] = decay(rate * distance[j])
    if shape != EXPONENTIAL:
        for j in range(width):
            x = rate * distance[j]
            x = x if x < 40 else <floating>40
            out[j] *= x if shape == EXPONENTIAL_SLOPE else x * x if shape > HEIGHT else one + x


cdef inline void tabulate(
    Axis axis, const double* places, Py_ssize_t count, const double** tile, int width,
    bint trivial, floating* out, Py_ssize_t place_step, Py_ssize_t kernel_step,
) noexcept nogil:
    """Each kernel between some places and a tile of others. ONE and SAME are the trivial ones."""
    cdef floating[TILE] x, y, z, number, distance, rise, same
    cdef floating here_x, here_y, here_z, own, square, rate, vertical = axis.vertical, far = 1e30
    cdef Py_ssize_t j, k, shape, place
    cdef floating* table
    for j in range(width):
        x[j], y[j] = tile[j][0] - axis.origin[0], tile[j][1] - axis.origin[1]
        z[j], number[j] = tile[j][2] - axis.origin[2], tile[j][3]
    for place in range(count):
        here_x, here_y = places[4 * place] - axis.origin[0], places[4 * place + 1] - axis.origin[1]
        here_z, own = places[4 * place + 2] - axis.origin[2], places[4 * place + 3]
        for j in range(width):
            same[j] = number[j] == own
            rise[j] = fabsf(z[j] - here_z) if floating is float else fabs(z[j] - here_z)
            rise[j] = rise[j] if rise[j] == rise[j] else <floating>0
            square = (x[j] - here_x) * (x[j] - here_x) + (y[j] - here_y) * (y[j] - here_y)
            square += vertical * rise[j] * rise[j]
            square = sqrtf(square) if floating is float else sqrt(square)
            distance[j] = square if square == square else far - far * same[j]  # no position
        for k in range(axis.shapes.shape[0]):
            shape, table = axis.shapes[k], out + place * place_step + k * kernel_step
            if shape > SAME:
                rate = 1 if shape in (EXPONENTIAL, EXPONENTIAL_SLOPE) else ROOT_THREE
                correlate(
                    shape, rate / axis.ranges[k],
                    &rise[0] if shape in (HEIGHT, HEIGHT_SLOPE) else &distance[0], width, table,
                )
            elif trivial:
                for j in range(width):
                    table[j] = same[j] if shape == SAME else <floating>1


cdef vectorised tabulate_strip(
    Axis axis, const double[:, ::1] places, const double[:, ::1] others, Py_ssize_t first,
    bint single, double* out, Py_ssize_t place_step, Py_ssize_t kernel_step,
) noexcept nogil:
    cdef const double* strip[2 * STRIP]
    cdef Py_ssize_t j, count = places.shape[0]
    for j in range(2 * STRIP):
        strip[j] = &others[min(first + j, others.shape[0] - 1), 0]
    if single:
        tabulate(
            axis, &places[0, 0], count, strip, 2 * STRIP, False, <float*>out, 2 * place_step,
            2 * kernel_step,
        )
    else:
        tabulate(axis, &places[0, 0], count, strip, STRIP, False, out, place_step, kernel_step)


cdef inline void tabulate_tile(
    Axis axis, Py_ssize_t first, Py_ssize_t first_row, floating* out
) noexcept nogil:
    """out[place, kernel] = that kernel against the tile, for the places of the rows that count."""
    cdef const double* tile[TILE]
    cdef Py_ssize_t i, lowest = axis.rows.shape[0], step = axis.shapes.shape[0] * TILE
    for i in range(TILE):
        tile[i] = &axis.columns[axis.column_place[min(first + i, len(axis.column_place) - 1)], 0]
    for i in range(first_row, axis.row_place.shape[0]):
        lowest = min(lowest, axis.row_place[i])
    tabulate(
        axis, &axis.rows[lowest, 0], axis.rows.shape[0] - lowest, tile, TILE, True,
        out + lowest * step, step, TILE,
    )


cdef inline void begin_tile(
    Terms self, Py_ssize_t first, Py_ssize_t first_row, floating* scratch
) noexcept nogil:
    """`scratch` gets the columns' features, then the sources' tables, then the receivers'."""
    cdef Py_ssize_t j, k
    for k in range(self.features.shape[0]):
        for j in range(TILE):
            scratch[k * TILE + j] = self.column_features[k, min(first + j, self.columns - 1)]
    scratch += MOST_FEATURES * TILE
    tabulate_tile(self.sources, first, first_row, scratch)
    tabulate_tile(self.receivers, first, first_row, scratch + self.sources.size)


cdef inline const floating* kernel_row(
    Axis axis, Py_ssize_t i, const floating* tables
) noexcept nogil:
    """The kernels of row i against the tile."""
    return tables + axis.row_place[i] * axis.shapes.shape[0] * TILE


cdef inline void inner_products(
    Terms self, Py_ssize_t span, Py_ssize_t i, const floating* features, floating* out
) noexcept nogil:
    """Those of row i's features in a span, against half a tile."""
    cdef Py_ssize_t j, k, first = self.spans[span, 0], end = self.spans[span, 1]
    cdef floating own = first == end
    for j in range(HALF):
        out[j] = own
    for k in range(first, end):
        own = self.features[k, i]
        for j in range(HALF):
            out[j] += own * features[k * TILE + j]


cdef vectorised fill_tile(
    Terms self, Py_ssize_t first, bint lower, floating* scratch, floating* out
) noexcept nogil:
    """Half a tile of a row at a time, so that its sums stay in registers."""
    cdef Py_ssize_t i, j, part, half, span, term, width
    cdef floating[HALF] total, kernels, product
    cdef floating scale
    cdef const floating* source
    cdef const floating* receiver
    cdef const floating* ks
    cdef const floating* kr
    cdef floating* row
    begin_tile(self, first, first if lower else 0, scratch)
    for i in range(first if lower else 0, self.rows):
        source = kernel_row(self.sources, i, scratch + MOST_FEATURES * TILE)
        receiver = kernel_row(self.receivers, i, scratch + MOST_FEATURES * TILE + self.sources.size)
        for part in range(2):
            half = part * HALF
            for j in range(HALF):
                total[j] = 0
            for span in range(self.spans.shape[0]):
                for j in range(HALF):
                    kernels[j] = 0
                for term in range(self.span_start[span], self.span_start[span + 1]):
                    ks = source + half + self.factors[term].ks
                    kr = receiver + half + self.factors[term].kr
                    scale = self.factors[term].scale
                    for j in range(HALF):
                        kernels[j] += scale * ks[j] * kr[j]
                inner_products(self, span, i, scratch + half, product)
                for j in range(HALF):
                    total[j] += kernels[j] * product[j]
            row = out + i * self.columns + first + half
            width = (i + 1 if lower else self.columns) - first - half
            if width >= HALF:
                for j in range(HALF):
                    row[j] = total[j]
            else:
                for j in range(width):
                    row[j] = total[j]


cdef vectorised contract_tile(
    Terms self, Py_ssize_t first, floating* scratch, const floating* w, const floating* v,
    floating* by_row, double* traces, double* products,
) noexcept nogil:
    """Add what the tile's lower triangle gives to each term's Σ W∘K and Kv.

    An entry stands for its mirror image too. The sums along rows are left as vectors in `by_row`.
    """
    cdef Py_ssize_t i, j, k, part, half, span, term, terms = self.terms.shape[0]
    cdef floating[MOST_TERMS][TILE] by_column
    cdef floating[MOST_TERMS][EIGHTH] sums
    cdef floating[TILE] across
    cdef floating[HALF] share, weights, product, entries
    cdef floating own
    cdef const floating* source
    cdef const floating* receiver
    cdef const floating* ks
    cdef const floating* kr
    cdef const floating* row
    begin_tile(self, first, first, scratch)
    memset(sums, 0, sizeof(sums))
    memset(by_column, 0, sizeof(by_column))
    for j in range(TILE):
        across[j] = v[min(first + j, self.columns - 1)]
    for i in range(first, self.rows):
        source = kernel_row(self.sources, i, scratch + MOST_FEATURES * TILE)
        receiver = kernel_row(self.receivers, i, scratch + MOST_FEATURES * TILE + self.sources.size)
        for part in range(1 + (i >= first + HALF)):
            half, own = part * HALF, v[i]
            row = w + i * self.columns + first + half
            for j in range(HALF):
                share[j] = 1
            if first + half + HALF > i:
                for j in range(HALF):
                    share[j] = 1 if first + half + j < i else 0.5 * (first + half + j == i)
                    weights[j] = row[j] if share[j] else 0
                row = weights
            for span in range(self.spans.shape[0]):
                inner_products(self, span, i, scratch + half, product)
                for j in range(HALF):
                    product[j] *= share[j]
                for term in range(self.span_start[span], self.span_start[span + 1]):
                    ks = source + half + self.factors[term].ks
                    kr = receiver + half + self.factors[term].kr
                    for j in range(HALF):
                        entries[j] = ks[j] * kr[j] * product[j]
                        by_column[term][half + j] += entries[j] * own
                    add_folded(entries, row, sums[term])
                    add_folded(entries, across + half, by_row + (i * terms + term) * EIGHTH)
    for k in range(terms):
        term = self.factors[k].term
        for j in range(EIGHTH):
            traces[term] += 2 * sums[k][j]
        for j in range(min(TILE, self.columns - first)):
            own = by_column[k][j]
            for i in range(EIGHTH):  # no later tile reaches these rows
                own += by_row[((first + j) * terms + k) * EIGHTH + i]
            products[term * self.columns + first + j] = own


cdef inline void add_folded(const floating* a, const floating* b, floating* sums) noexcept nogil:
    """Add the products over half a tile to a few partial sums."""
    cdef floating[HALF] terms
    cdef Py_ssize_t j
    for j in range(HALF):
        terms[j] = a[j] * b[j]
    for j in range(EIGHTH):
        sums[j] += (terms[j] + terms[EIGHTH + j]) + (terms[2 * EIGHTH + j] + terms[3 * EIGHTH + j])


cdef class Axis:
    """The sources, or the receivers, of the rows and of the columns, and the kernels between them.

    `rows` and `columns` hold each place's x, y, z and number. Equal numbers are the same place.
    """

    def __cinit__(self, row_place, rows, column_place, columns, shapes, ranges, bint vertical):
        self.row_place, self.rows = row_place, rows
        self.column_place, self.columns = column_place, columns
        self.shapes, self.ranges, self.vertical = shapes, ranges, vertical
        self.size = len(rows) * len(shapes) * TILE
        if not (
            rows.shape[1] == columns.shape[1] == 4
            and len(shapes) == len(ranges)
            and within(self.row_place, len(rows))
            and within(self.column_place, len(columns))
        ):
            raise ValueError("the places do not fit together")
        self.origin = np.fmin.reduce(columns[:, :3], initial=1e30)


cdef class Terms:
    """The terms between some rows and some columns.

    Parameters
    ----------
    terms : (terms, 3)
        Each one's kernel among the sources' and among the receivers', and its span of features.
    spans : (spans, 2)
        Ranges of features. An empty one stands for the constant 1.
    scales : (terms,)
    features, column_features : (features, rows) and (features, columns)
    """

    def __cinit__(
        self, Axis sources not None, Axis receivers not None, terms, spans, scales,
        features, column_features,
    ):
        cdef Py_ssize_t span, term, ks, kr, count = 0
        self.sources, self.receivers, self.terms, self.scales = sources, receivers, terms, scales
        self.spans, self.features, self.column_features = spans, features, column_features
        self.rows, self.columns = features.shape[1], column_features.shape[1]
        if not (
            terms.shape == (len(scales), 3)
            and len(terms) <= MOST_TERMS
            and spans.shape[1] == 2
            and len(features) == len(column_features) <= MOST_FEATURES
            and len(spans) <= MOST_TERMS
            and sources.row_place.shape[0] == receivers.row_place.shape[0] == self.rows
            and sources.column_place.shape[0] == receivers.column_place.shape[0] == self.columns
            and within(self.terms[:, 0], sources.shapes.shape[0])
            and within(self.terms[:, 1], receivers.shapes.shape[0])
            and within(self.terms[:, 2], len(spans))
            and within(spans.ravel(), len(features) + 1)
        ):
            raise ValueError("the axes, the terms and the features do not fit together")
        for span in range(len(spans)):
            for term in range(len(terms)):
                if self.terms[term, 2] == span:
                    ks, kr = self.terms[term, 0] * TILE, self.terms[term, 1] * TILE
                    self.factors[count] = Factors(term, ks, kr, self.scales[term])
                    count += 1
            self.span_start[span + 1] = count

    def fill(self, floating[:, ::1] out not None, bint lower):
        """Write the sum of the terms to `out`, or only its lower triangle."""
        cdef floating[::1] scratch = new_scratch(self, out)
        cdef Py_ssize_t tile
        if lower and self.rows != self.columns:
            raise ValueError("the block is not square")
        with nogil:
            for tile in range(ceil_div(self.columns, TILE)):
                fill_tile(self, tile * TILE, lower, &scratch[0], &out[0, 0])

    def contract(self, floating[:, ::1] w not None, floating[::1] v not None):
        """Σ W∘K and Kv for each term K alone, where the block and W are symmetric."""
        cdef Py_ssize_t tile, terms = self.terms.shape[0]
        cdef floating[::1] scratch = new_scratch(self, w)
        cdef floating[::1] by_row = np.zeros(self.rows * terms * EIGHTH, np.asarray(w).dtype)
        cdef double[::1] traces = np.zeros(terms)
        cdef double[:, ::1] products = np.empty((terms, self.rows))
        if not self.rows == self.columns == v.shape[0]:
            raise ValueError("the block is not square, or v has the wrong length")
        with nogil:
            for tile in range(ceil_div(self.columns, TILE)):
                contract_tile(
                    self, tile * TILE, &scratch[0], &w[0, 0], &v[0], &by_row[0], &traces[0],
                    &products[0, 0],
                )
        scales = np.asarray(self.scales)
        return scales * traces, scales[:, None] * products


cdef new_scratch(Terms self, block):
    block = np.asarray(block)
    if block.shape != (self.rows, self.columns):
        raise ValueError("the block has the wrong shape")
    size = (MOST_FEATURES + 1) * TILE + self.sources.size + self.receivers.size
    scratch = np.empty(size, block.dtype)
    return scratch[-scratch.ctypes.data % 64 // scratch.itemsize:]  # from a cache line on
