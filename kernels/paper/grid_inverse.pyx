"""M⁻¹ on a grid for many right-hand sides, at the speed of a matrix product.

M is the same when the grid is mirrored in x or in y. A field's four parts that are even or odd in
each therefore do not mix, and each is a problem on a quarter of the grid, with half the band. The
nodes of a quarter are taken along its diagonals, which narrows the band by another third.

Substitution advances BLOCK_ROWS rows at a time. Each block's own triangle is inverted beforehand
and folded into a *panel*, so that the block is one product of its panel with the rows that it
depends on.
"""

import numpy as np

from libc.math cimport M_SQRT1_2
from libc.string cimport memcpy

from ttfill.kernels.banded cimport band_factor, band_index
from ttfill.kernels.lanes cimport LANES, ceil_div, gather, lanes, vectorised
from ttfill.kernels.matmul cimport BLOCK_COLUMNS, BLOCK_ROWS, block_product, strided
from ttfill.kernels.runtime cimport Task, share_out


cdef class MirrorInverse:
    """Applies (LᵀL/γ + shift·I)⁻¹, given the four `bands` of `Laplacian.mirror_bands`."""

    def __cinit__(self, Py_ssize_t nx, Py_ssize_t ny, Py_ssize_t tile_step, bands):
        half_x, half_y = (nx + 1) // 2, (ny + 1) // 2
        if bands.shape[:2] != (PARTS, half_x * half_y):
            raise ValueError("the bands are for another grid")
        self.arena, self.quarter = Arena(), half_x * half_y
        order = np.argsort(np.add.outer(np.arange(half_y), np.arange(half_x)), None, "stable")
        rank = np.argsort(order)
        self.bands, first_columns = renumbered(bands, rank)
        self.reach, self.blocks = self.bands.shape[2] - 1, ceil_div(self.quarter, BLOCK_ROWS)
        self.panel_size = BLOCK_ROWS * (self.reach + BLOCK_ROWS)
        self.factors = self.arena.doubles(self.bands.size)
        self.forward = self.arena.doubles(PARTS * self.blocks * self.panel_size)
        self.backward = self.arena.doubles(PARTS * self.blocks * self.panel_size)
        find_reaches(self, first_columns)
        find_images(self, nx, ny, tile_step, order)

        (x, side_x), (y, side_y) = folded(nx), folded(ny)
        self.row_of = rank[np.add.outer(y * half_x, x).ravel()]
        self.signs = np.einsum("bj,ai->jiba", side_y, side_x).reshape(-1, PARTS).copy()

    cdef void factor(self, double shift, int threads) noexcept nogil:
        self.shift = shift
        share_out(<Task>factor_part, <void*>self, PARTS, threads)


cdef folded(size):
    """Each node's place in half a line, and what it takes from the even and from the odd part."""
    node = np.arange(size)
    side = np.sign(size - 1 - 2 * node)
    shares = np.array([np.where(side, M_SQRT1_2, 1), M_SQRT1_2 * side])
    return np.minimum(node, size - 1 - node), shares


cdef renumbered(bands, rank):
    """The bands with their rows in another order, and the first column of each row."""
    row, column = np.nonzero(bands.any(axis=0))
    ends = rank[row], rank[row + column + 1 - bands.shape[2]]
    lower, upper, first = np.maximum(*ends), np.minimum(*ends), np.arange(len(rank))
    np.minimum.at(first, lower, upper)
    moved = np.zeros((PARTS, len(rank), np.max(lower - upper, initial=0) + 1))
    moved[:, lower, upper - lower - 1] = bands[:, row, column]
    return moved, first


cdef int find_reaches(MirrorInverse self, const Py_ssize_t[::1] first_columns) except -1:
    cdef Py_ssize_t row, block
    self.reaches = <Reach*>self.arena.doubles(2 * self.blocks)
    for block in range(self.blocks):
        self.reaches[block].first = block * BLOCK_ROWS
    for row in range(self.quarter):
        block = row // BLOCK_ROWS
        self.reaches[block].first = min(self.reaches[block].first, first_columns[row])
        for block in range(first_columns[row] // BLOCK_ROWS, row // BLOCK_ROWS + 1):
            self.reaches[block].end = row + 1
    return 0


cdef int find_images(
    MirrorInverse self, Py_ssize_t nx, Py_ssize_t ny, Py_ssize_t step, const Py_ssize_t[::1] order
) except -1:
    cdef Py_ssize_t row, x, y, east, north, own_images
    cdef Images* images
    self.images = <Images*>self.arena.doubles(self.quarter * sizeof(Images) // sizeof(double))
    for row in range(self.quarter):
        y, x = order[row] // ((nx + 1) // 2), order[row] % ((nx + 1) // 2)
        east, north, images = nx - 1 - x, ny - 1 - y, &self.images[row]
        images.cell = [y * step + x, y * step + east, north * step + x, north * step + east]
        own_images = (x == east) + (y == north)
        images.inward = 0.5 * M_SQRT1_2 ** own_images
        images.outward = images.inward * (1 << own_images)
    return 0


cdef void factor_part(MirrorInverse self, Py_ssize_t part, int thread) noexcept nogil:
    cdef Py_ssize_t i, size = self.quarter * (self.reach + 1)
    cdef double* band = self.factors + part * size
    memcpy(band, &self.bands[part, 0, 0], size * sizeof(double))
    for i in range(self.quarter):
        band[band_index(i, i, self.reach)] += self.shift
    band_factor(band, self.quarter, self.reach)
    for i in range(self.blocks):
        fill_panels(self, band, i, (i * PARTS + part) * self.panel_size)


cdef void fill_panels(
    MirrorInverse self, const double* band, Py_ssize_t block, Py_ssize_t at
) noexcept nogil:
    # A panel's column k says how the block responds to row k: substitute a unit vector.
    cdef Py_ssize_t i, j, k, reach = self.reach, top = block * BLOCK_ROWS
    cdef Py_ssize_t end = min(top + BLOCK_ROWS, self.quarter)
    cdef double* column = self.forward + at
    cdef double total
    for k in range(self.reaches[block].first, end):
        for i in range(top, end):
            total = -lower(band, reach, i, k) if k < top else i == k
            for j in range(top, i):
                total -= lower(band, reach, i, j) * column[j - top]
            column[i - top] = total
        column += BLOCK_ROWS
    column = self.backward + at
    for k in range(top, self.reaches[block].end):
        for i in reversed(range(top, end)):
            if k < end:
                total = band[band_index(i, i, reach)] if i == k else 0
            else:
                total = -lower(band, reach, k, i)
            for j in range(i + 1, end):
                total -= lower(band, reach, j, i) * column[j - top]
            column[i - top] = total
        column += BLOCK_ROWS


cdef inline double lower(
    const double* band, Py_ssize_t reach, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    return band[band_index(i, j, reach)] if i - j <= reach else 0


cdef vectorised solve(MirrorInverse self, Py_ssize_t width, double* parts) noexcept nogil:
    cdef Py_ssize_t block, top
    for block in range(self.blocks):
        top = block * BLOCK_ROWS
        advance(
            self, self.forward, block, self.reaches[block].first,
            min(top + BLOCK_ROWS, self.quarter), width, parts,
        )
    for block in reversed(range(self.blocks)):
        advance(
            self, self.backward, block, block * BLOCK_ROWS, self.reaches[block].end, width, parts
        )


cdef inline void advance(
    MirrorInverse self, const double* panels, Py_ssize_t block, Py_ssize_t first, Py_ssize_t end,
    Py_ssize_t width, double* parts,
) noexcept nogil:
    """One block of all four parts, which do not wait for each other's results."""
    cdef Py_ssize_t part, strip, top = block * BLOCK_ROWS
    cdef double* x
    for part in range(PARTS):
        for strip in range(width // BLOCK_COLUMNS):
            x = parts + part * self.quarter * width + strip * BLOCK_COLUMNS
            block_product(
                strided(panels + (block * PARTS + part) * self.panel_size, 1, BLOCK_ROWS),
                x + first * width, width, x + top * width, width, self.quarter - top, end - first,
                False,
            )


cdef vectorised load(
    MirrorInverse self, double** tiles, double scale, Py_ssize_t width, double* parts
) noexcept nogil:
    cdef Py_ssize_t row, k, apart = self.quarter * width // LANES
    cdef double* rows[LANES]
    cdef const Images* at
    cdef lanes* part
    cdef lanes sw, se, nw, ne
    cdef double factor
    for k in range(width // LANES):
        memcpy(rows, tiles + k * LANES, sizeof(rows))
        for row in range(self.quarter):
            at, part = &self.images[row], <lanes*>(parts + row * width) + k
            sw, se = gather(rows, at.cell[0]), gather(rows, at.cell[1])
            nw, ne = gather(rows, at.cell[2]), gather(rows, at.cell[3])
            sw, se, nw, ne, factor = sw + se, sw - se, nw + ne, nw - ne, scale * at.inward
            part[0], part[apart] = factor * (sw + nw), factor * (se + ne)
            part[2 * apart], part[3 * apart] = factor * (sw - nw), factor * (se - ne)


cdef vectorised store(
    MirrorInverse self, const double* parts, Py_ssize_t width, Py_ssize_t count, double** tiles
) noexcept nogil:
    cdef Py_ssize_t row, k, lane, image, apart = self.quarter * width // LANES
    cdef const Images* at
    cdef const lanes* part
    cdef lanes a, b, c, d
    cdef lanes[PARTS] values
    for k in range(ceil_div(count, LANES)):
        for row in range(self.quarter):
            at, part = &self.images[row], <const lanes*>(parts + row * width) + k
            a, b = part[0] + part[apart], part[0] - part[apart]
            c, d = part[2 * apart] + part[3 * apart], part[2 * apart] - part[3 * apart]
            values[0], values[1] = at.outward * (a + c), at.outward * (b + d)
            values[2], values[3] = at.outward * (a - c), at.outward * (b - d)
            for lane in range(LANES):
                if k * LANES + lane < count:
                    for image in range(PARTS):
                        tiles[k * LANES + lane][at.cell[image]] = (<double*>&values[image])[lane]
