"""M⁻¹ on a grid, at half the cost of a band solve.

M is the same when the grid is mirrored in x or in y. A field's four parts that are even or odd in
each therefore do not mix, and each is a problem on a quarter of the grid, with half the band.
"""

from libc.math cimport M_SQRT1_2

from ttfill.kernels.lanes cimport LANES, lanes, vectorised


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
