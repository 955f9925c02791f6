"""Dense blocks of a sum of products: K[i, j] = Σ ks(sᵢ, sⱼ) · kr(rᵢ, rⱼ) · ⟨fᵢ, fⱼ⟩.

A block is made a tile of columns at a time. Each ks and kr is evaluated once for every place among
the rows, and the rows then only multiply and add. All of it is in single or in double precision.
"""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, fabsf, sqrt, sqrtf
from libc.string cimport memcpy, memset

from ttfill.kernels.lanes cimport vectorised

cdef enum:
    TILE = 64
    MOST_FEATURES = 16  # with their spans
    MOST_TERMS = 32

cdef double ROOT_THREE = 1.7320508075688772


cdef inline floating decay(floating x) noexcept nogil:
    """exp(−x) for x ≥ 0, to rounding against 1. It vectorises, and gives no subnormal numbers."""
    cdef floating one = 1, two = 2, less_one = 0
    cdef int k, _
    cdef int halvings = 6 if floating is float else 7, degree = 5 if floating is float else 10
    x = (x if x < 40 else <floating>40) * <floating>(-1.0 / (1 << halvings))
    for k in range(degree, 0, -1):
        less_one = x * (one / k) * (one + less_one)
    for _ in range(halvings):
        less_one *= two + less_one
    return one + less_one


cdef inline void correlate(
    Py_ssize_t shape, floating rate, const floating* distance, floating* out
) noexcept nogil:
    cdef floating x, one = 1
    cdef int j
    for j in range(TILE):
        out[j] = decay(rate * distance[j])
    if shape != EXPONENTIAL:
        for j in range(TILE):
            x = rate * distance[j]
            x = x if x < 40 else <floating>40
            out[j] *= x if shape == EXPONENTIAL_SLOPE else x * x if shape > HEIGHT else one + x


cdef inline void tabulate(
    Axis axis, Py_ssize_t first, Py_ssize_t first_row, floating* out
) noexcept nogil:
    """out[place, kernel] = that kernel against the tile, for the places of the rows that count."""
    cdef floating[TILE] x, y, z, number, distance, rise, same
    cdef floating here_x, here_y, here_z, own, square, rate, vertical = axis.vertical, far = 1e30
    cdef Py_ssize_t i, j, k, shape, place, lowest = axis.rows.shape[0]
    cdef floating* table
    for j in range(TILE):
        place = axis.column_place[min(first + j, axis.column_place.shape[0] - 1)]
        x[j], y[j] = axis.columns[place, 0], axis.columns[place, 1]
        z[j], number[j] = axis.columns[place, 2], axis.columns[place, 3]
    for i in range(first_row, axis.row_place.shape[0]):
        lowest = min(lowest, axis.row_place[i])
    for place in range(lowest, axis.rows.shape[0]):
        here_x, here_y = axis.rows[place, 0], axis.rows[place, 1]
        here_z, own = axis.rows[place, 2], axis.rows[place, 3]
        for j in range(TILE):
            same[j] = number[j] == own
            rise[j] = fabsf(z[j] - here_z) if floating is float else fabs(z[j] - here_z)
            rise[j] = rise[j] if rise[j] == rise[j] else <floating>0
            square = (x[j] - here_x) * (x[j] - here_x) + (y[j] - here_y) * (y[j] - here_y)
            square += vertical * rise[j] * rise[j]
            square = sqrtf(square) if floating is float else sqrt(square)
            distance[j] = square if square == square else far - far * same[j]  # no position
        for k in range(axis.shapes.shape[0]):
            shape, table = axis.shapes[k], out + (place * axis.shapes.shape[0] + k) * TILE
            if shape == ONE or shape == SAME:
                for j in range(TILE):
                    table[j] = same[j] if shape == SAME else <floating>1
            else:
                rate = 1 if shape in (EXPONENTIAL, EXPONENTIAL_SLOPE) else ROOT_THREE
                correlate(
                    shape, rate / axis.ranges[k],
                    &rise[0] if shape in (HEIGHT, HEIGHT_SLOPE) else &distance[0], table,
                )


cdef inline void begin_tile(
    Terms self, Py_ssize_t first, Py_ssize_t first_row, floating* scratch
) noexcept nogil:
    """`scratch` gets the columns' features, then the sources' tables, then the receivers'."""
    cdef Py_ssize_t j, k
    for k in range(self.features.shape[0]):
        for j in range(TILE):
            scratch[k * TILE + j] = self.column_features[k, min(first + j, self.columns - 1)]
    tabulate(self.sources, first, first_row, scratch + MOST_FEATURES * TILE)
    tabulate(self.receivers, first, first_row, scratch + MOST_FEATURES * TILE + self.sources.size)


cdef inline void begin_row(Terms self, Py_ssize_t i, floating* scratch) noexcept nogil:
    """The features' inner products over each span, which the terms share."""
    cdef Py_ssize_t j, k, span
    cdef floating own
    cdef floating* product
    for span in range(self.spans.shape[0]):
        product = scratch + (self.features.shape[0] + span) * TILE
        for j in range(TILE):
            product[j] = self.spans[span, 0] == self.spans[span, 1]
        for k in range(self.spans[span, 0], self.spans[span, 1]):
            own = self.features[k, i]
            for j in range(TILE):
                product[j] += own * scratch[k * TILE + j]


cdef inline const floating* factor(
    Terms self, Py_ssize_t term, int which, Py_ssize_t i, const floating* scratch
) noexcept nogil:
    """Row i of a term's ks, its kr or its product of features, within the tile."""
    cdef Py_ssize_t row = self.terms[term, which]
    if which == 2:
        return scratch + (self.features.shape[0] + row) * TILE
    if which == 1:
        row += self.receivers.row_place[i] * self.receivers.shapes.shape[0]
        return scratch + (MOST_FEATURES + row) * TILE + self.sources.size
    row += self.sources.row_place[i] * self.sources.shapes.shape[0]
    return scratch + (MOST_FEATURES + row) * TILE


cdef vectorised fill_tile(
    Terms self, Py_ssize_t first, bint lower, floating* scratch, floating* out
) noexcept nogil:
    cdef Py_ssize_t i, j, term, width = min(TILE, self.columns - first)
    cdef floating[TILE] total
    cdef floating scale
    cdef const floating* ks
    cdef const floating* kr
    cdef const floating* f
    begin_tile(self, first, first if lower else 0, scratch)
    for i in range(first if lower else 0, self.rows):
        begin_row(self, i, scratch)
        memset(total, 0, sizeof(total))
        for term in range(self.terms.shape[0]):
            ks, kr = factor(self, term, 0, i, scratch), factor(self, term, 1, i, scratch)
            f, scale = factor(self, term, 2, i, scratch), self.scales[term]
            for j in range(TILE):
                total[j] += (scale * f[j]) * (ks[j] * kr[j])
        for j in range(min(width, i + 1 - first) if lower else width):
            out[i * self.columns + first + j] = total[j]


cdef vectorised contract_tile(
    Terms self, Py_ssize_t first, floating* scratch, const floating* w, const floating* v,
    floating* out,
) noexcept nogil:
    """Within the tile, the column sums of W∘K and then vᵀK, for each unscaled term."""
    cdef Py_ssize_t i, j, term, width = min(TILE, self.columns - first)
    cdef floating[MOST_TERMS][2][TILE] sums
    cdef floating[TILE] weights
    cdef floating entry, own
    cdef const floating* ks
    cdef const floating* kr
    cdef const floating* f
    begin_tile(self, first, 0, scratch)
    memset(sums, 0, sizeof(sums))
    memset(weights, 0, sizeof(weights))
    for i in range(self.rows):
        begin_row(self, i, scratch)
        memcpy(weights, w + i * self.columns + first, width * sizeof(floating))
        for term in range(self.terms.shape[0]):
            ks, kr = factor(self, term, 0, i, scratch), factor(self, term, 1, i, scratch)
            f, own = factor(self, term, 2, i, scratch), v[i]
            for j in range(TILE):
                entry = ks[j] * kr[j] * f[j]
                sums[term][0][j] += entry * weights[j]
                sums[term][1][j] += entry * own
    memcpy(out, sums, self.terms.shape[0] * sizeof(sums[0]))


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


cdef bint within(const Py_ssize_t[:] indices, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        if not 0 <= indices[i] < size:
            return False
    return True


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
        self.sources, self.receivers, self.terms, self.scales = sources, receivers, terms, scales
        self.spans, self.features, self.column_features = spans, features, column_features
        self.rows, self.columns = features.shape[1], column_features.shape[1]
        if not (
            terms.shape == (len(scales), 3)
            and len(terms) <= MOST_TERMS
            and spans.shape[1] == 2
            and len(features) == len(column_features) <= MOST_FEATURES - len(spans)
            and sources.row_place.shape[0] == receivers.row_place.shape[0] == self.rows
            and sources.column_place.shape[0] == receivers.column_place.shape[0] == self.columns
            and within(self.terms[:, 0], sources.shapes.shape[0])
            and within(self.terms[:, 1], receivers.shapes.shape[0])
            and within(self.terms[:, 2], len(spans))
            and within(spans.ravel(), len(features) + 1)
        ):
            raise ValueError("the axes, the terms and the features do not fit together")

    def fill(self, floating[:, ::1] out not None, bint lower):
        """Write the sum of the terms to `out`, or only its lower triangle."""
        cdef floating[::1] scratch = new_scratch(self, out)
        cdef Py_ssize_t tile
        with nogil:
            for tile in range((self.columns + TILE - 1) // TILE):
                fill_tile(self, tile * TILE, lower, &scratch[0], &out[0, 0])

    def contract(self, floating[:, ::1] w not None, floating[::1] v not None):
        """Σ W∘K and vᵀK, for each term K alone."""
        cdef floating[::1] scratch = new_scratch(self, w)
        cdef Py_ssize_t tile, tiles = (self.columns + TILE - 1) // TILE, terms = self.terms.shape[0]
        cdef floating[:, ::1] sums = np.zeros((tiles, 2 * terms * TILE), np.asarray(w).dtype)
        if v.shape[0] != self.rows:
            raise ValueError("v has the wrong size")
        with nogil:
            for tile in range(tiles):
                contract_tile(self, tile * TILE, &scratch[0], &w[0, 0], &v[0], &sums[tile, 0])
        parts = np.asarray(sums, float).reshape(tiles, terms, 2, TILE).transpose(2, 1, 0, 3)
        parts = parts * np.asarray(self.scales)[:, None, None]
        return parts[0].sum(axis=(1, 2)), parts[1].reshape(terms, -1)[:, :self.columns]


cdef new_scratch(Terms self, block):
    block = np.asarray(block)
    if block.shape != (self.rows, self.columns):
        raise ValueError("the block has the wrong shape")
    return np.empty(MOST_FEATURES * TILE + self.sources.size + self.receivers.size, block.dtype)
