"""M⁻¹ on a grid for many right-hand sides, at the speed of a matrix product.

M is the same when the grid is mirrored in x or in y. A field's four parts that are even or odd in
each therefore do not mix, and each is a problem on a quarter of the grid, with half the band.
"""

from libc.math cimport M_SQRT1_2
from libc.string cimport memcpy, memset

from ttfill.kernels.banded cimport band_factor, band_index
from ttfill.kernels.lanes cimport LANES, ceil_div, lanes, vectorised
from ttfill.kernels.matmul cimport BLOCK_COLUMNS, BLOCK_ROWS, matmul, strided


cdef class BandInverse:
    """Applies (band + shift·I)⁻¹: by substitution, or as a dense matrix where that is less work.

    Substitution advances BLOCK_ROWS rows at a time. Each block's own triangle is inverted
    beforehand and folded into a *panel*, so that the block is one product of its panel with the
    rows that it depends on.
    """

    def __cinit__(self, Py_ssize_t size, Py_ssize_t reach):
        cdef Py_ssize_t panels = ceil_div(size, BLOCK_ROWS) * BLOCK_ROWS * (reach + BLOCK_ROWS)
        self.size, self.reach = size, reach
        self.dense = size <= 2 * (reach + BLOCK_ROWS)
        self.arena = Arena()
        self.band = self.arena.doubles(size * (reach + 1))
        self.forward = self.arena.doubles(panels)
        self.backward = self.arena.doubles(panels)
        if self.dense:
            self.matrix = self.arena.doubles(size * padded(size))

    cdef void factor(self, const double* band, double shift) noexcept nogil:
        cdef Py_ssize_t i, size = self.size, step = padded(size)
        memcpy(self.band, band, size * (self.reach + 1) * sizeof(double))
        for i in range(size):
            self.band[band_index(i, i, self.reach)] += shift
        band_factor(self.band, size, self.reach)
        for i in range(ceil_div(size, BLOCK_ROWS)):
            self.fill_panels(i * BLOCK_ROWS)
        if self.dense:
            memset(self.matrix, 0, size * step * sizeof(double))
            for i in range(size):
                self.matrix[i * step + i] = 1
            self.substitute(self.matrix, step, step)

    cdef void solve(self, double* x, Py_ssize_t width, double* spare) noexcept nogil:
        """Overwrite x (size × width, a multiple of BLOCK_COLUMNS); `spare` is as large."""
        cdef Py_ssize_t size = self.size
        if self.dense:
            memcpy(spare, x, size * width * sizeof(double))
            matmul(strided(self.matrix, padded(size), 1), spare, width, x, width, size, size, width)
        else:
            self.substitute(x, width, width)

    cdef void fill_panels(self, Py_ssize_t top) noexcept nogil:
        # A panel's column k says how the block responds to row k: substitute a unit vector.
        cdef Py_ssize_t i, j, k, reach = self.reach
        cdef Py_ssize_t end = min(top + BLOCK_ROWS, self.size), first = max(0, top - reach)
        cdef double* column = self.forward + top * (reach + BLOCK_ROWS)
        cdef double total
        for k in range(first, end):
            for i in range(top, end):
                total = -lower(self, i, k) if k < top else i == k
                for j in range(top, i):
                    total -= lower(self, i, j) * column[j - top]
                column[i - top] = total
            column += BLOCK_ROWS
        column = self.backward + top * (reach + BLOCK_ROWS)
        for k in range(top, min(end + reach, self.size)):
            for i in reversed(range(top, end)):
                if k < end:
                    total = self.band[band_index(i, i, reach)] if i == k else 0
                else:
                    total = -lower(self, k, i)
                for j in range(i + 1, end):
                    total -= lower(self, j, i) * column[j - top]
                column[i - top] = total
            column += BLOCK_ROWS

    cdef void substitute(self, double* x, Py_ssize_t step, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t block, top, end, first, size = self.size, reach = self.reach
        for block in range(ceil_div(size, BLOCK_ROWS)):
            top = block * BLOCK_ROWS
            end, first = min(top + BLOCK_ROWS, size), max(0, top - reach)
            matmul(
                strided(self.forward + top * (reach + BLOCK_ROWS), 1, BLOCK_ROWS),
                x + first * step, step, x + top * step, step, end - top, end - first, width,
            )
        for block in reversed(range(ceil_div(size, BLOCK_ROWS))):
            top = block * BLOCK_ROWS
            end = min(top + BLOCK_ROWS, size)
            matmul(
                strided(self.backward + top * (reach + BLOCK_ROWS), 1, BLOCK_ROWS),
                x + top * step, step, x + top * step, step,
                end - top, min(end + reach, size) - top, width,
            )


cdef inline double lower(BandInverse self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return self.band[band_index(i, j, self.reach)] if i - j <= self.reach else 0


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return ceil_div(size, BLOCK_COLUMNS) * BLOCK_COLUMNS


cdef vectorised butterfly(
    MirrorInverse self, double* fields, Py_ssize_t width, double* parts, bint back
) noexcept nogil:
    """The orthogonal map from fields to their four parts, or back."""
    cdef Py_ssize_t x, y, k, nx = self.nx, ny = self.ny, count = width // LANES
    cdef Py_ssize_t apart = self.quarter * count
    cdef lanes* field = <lanes*>fields
    cdef lanes* part = <lanes*>parts
    cdef Py_ssize_t sw, se, nw, ne
    cdef lanes a, b, c, d
    cdef double scale, middle = 2 * M_SQRT1_2 if back else M_SQRT1_2  # a node that is its own image
    for y in range(self.half_y):
        for x in range(self.half_x):
            sw, se = (y * nx + x) * count, (y * nx + nx - 1 - x) * count
            nw, ne = sw + (ny - 1 - 2 * y) * nx * count, se + (ny - 1 - 2 * y) * nx * count
            scale = 0.5 * (middle if sw == se else 1) * (middle if sw == nw else 1)
            for k in range(count):
                if back:
                    a, b = part[0] + part[apart], part[0] - part[apart]
                    c, d = part[2 * apart] + part[3 * apart], part[2 * apart] - part[3 * apart]
                    field[sw + k], field[se + k] = scale * (a + c), scale * (b + d)
                    field[nw + k], field[ne + k] = scale * (a - c), scale * (b - d)
                else:
                    a, b = field[sw + k] + field[se + k], field[sw + k] - field[se + k]
                    c, d = field[nw + k] + field[ne + k], field[nw + k] - field[ne + k]
                    part[0], part[apart] = scale * (a + c), scale * (b + d)
                    part[2 * apart], part[3 * apart] = scale * (a - c), scale * (b - d)
                part += 1


cdef class MirrorInverse:
    """Applies (LᵀL/γ + shift·I)⁻¹, given the four `bands` of `Laplacian.mirror_bands`."""

    def __cinit__(self, Py_ssize_t nx, Py_ssize_t ny, const double[:, :, ::1] bands not None):
        self.nx, self.ny, self.half_x, self.half_y = nx, ny, (nx + 1) // 2, (ny + 1) // 2
        self.bands, self.quarter = bands, self.half_x * self.half_y
        if bands.shape[0] != 4 or bands.shape[1] != self.quarter:
            raise ValueError("the bands are for another grid")
        self.spare_rows = 5 * self.quarter
        self.even_even, self.odd_even, self.even_odd, self.odd_odd = [
            BandInverse(self.quarter, bands.shape[2] - 1) for _ in range(4)
        ]

    cdef void factor(self, double shift) noexcept nogil:
        self.even_even.factor(&self.bands[0, 0, 0], shift)
        self.odd_even.factor(&self.bands[1, 0, 0], shift)
        self.even_odd.factor(&self.bands[2, 0, 0], shift)
        self.odd_odd.factor(&self.bands[3, 0, 0], shift)

    cdef void solve(self, double* fields, Py_ssize_t width, double* spare) noexcept nogil:
        """Overwrite `fields` (nodes × width); `spare` holds `spare_rows` × width."""
        cdef Py_ssize_t apart = self.quarter * width
        butterfly(self, fields, width, spare, False)
        self.even_even.solve(spare, width, spare + 4 * apart)
        self.odd_even.solve(spare + apart, width, spare + 4 * apart)
        self.even_odd.solve(spare + 2 * apart, width, spare + 4 * apart)
        self.odd_odd.solve(spare + 3 * apart, width, spare + 4 * apart)
        butterfly(self, fields, width, spare, True)
