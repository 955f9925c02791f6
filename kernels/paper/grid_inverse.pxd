from ttfill.kernels.runtime cimport Arena

cdef enum:
    PARTS = 4  # even or odd in x, and even or odd in y

# A node of the quarter grid, as offsets in a tile: itself, and its images in x, in y and in both.
ctypedef struct Images:
    Py_ssize_t[PARTS] cell
    double inward, outward  # the factors of the map to the parts, and back

# The rows that a block of rows depends on, on the way forward and back.
ctypedef struct Reach:
    Py_ssize_t first, end


cdef class MirrorInverse:
    cdef Arena arena
    cdef Py_ssize_t quarter, reach, blocks, panel_size
    cdef const double[:, :, ::1] bands
    cdef const Py_ssize_t[::1] row_of  # each node of the whole grid, in a part
    cdef const double[:, ::1] signs    # what it takes from each part
    cdef Images* images
    cdef Reach* reaches
    cdef double* factors
    cdef double* forward
    cdef double* backward
    cdef double shift

    cdef void factor(self, double shift, int threads) noexcept nogil


# `parts` holds `width` fields side by side, as (PARTS, quarter, width). So many tiles are loaded,
# and the first `count` are stored. The width is a multiple of BLOCK_COLUMNS.
cdef void load(
    MirrorInverse self, double** tiles, double scale, Py_ssize_t width, double* parts
) noexcept nogil
cdef void solve(MirrorInverse self, Py_ssize_t width, double* parts) noexcept nogil
cdef void store(
    MirrorInverse self, const double* parts, Py_ssize_t width, Py_ssize_t count, double** tiles
) noexcept nogil
