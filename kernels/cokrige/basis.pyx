"""The entries of G: which basis functions a pick touches, and by how much.

A term is a product of B-splines in some of a pick's coordinates, and perhaps of a lattice of
slowness that is integrated along its ray. A function's key is its group, in the lowest byte, plus a
multiple of its node's number on each axis. The multipliers are random, so no lattice has an edge,
and two of a million functions share a key in one fit of 100,000.
"""

import numpy as np

from libc.math cimport asin, floor, hypot, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from ttfill.kernels.lanes cimport vectorised

cdef enum:
    MOST_TERMS = 64
    MOST_AXES = 5
    STEPS = 6  # from either end of a ray. Farther off, the fine cells average out.

cdef double STEP = 0.6     # cells
cdef double FAINT = 0.025  # an entry under this share of a cell's crossing is left out
cdef uint64_t[MOST_AXES + 3] STRIDES = [
    0x8E3B1C5A94D72F00, 0x51F0A7C3E62B9D00, 0xC7249E6B0D85A300, 0x3A6DF18247BC5900,
    0xE9158BD07F3C6100, 0x64C2795EA1F83700, 0xB78E40D92C167B00, 0x1D53E6AF89704500,
]

ctypedef struct Axis:
    int coordinate, order
    double cell, shift

ctypedef struct Term:
    int group, weight, axes
    bint shared
    double ray, shift
    Axis[MOST_AXES] axis

ctypedef struct Entries:
    uint64_t* keys
    float* values
    Py_ssize_t count

# One end of a ray: its place, and the unit vectors along the ray and towards its centre.
ctypedef struct End:
    double[3] place, along, inward

ctypedef struct Ray:
    End[2] ends
    double length, curvature, ceiling


cdef inline int64_t spline(double at, int order, float* weights) noexcept nogil:
    """The first node of a constant, linear or quadratic B-spline, and the weights from there on."""
    cdef double node = floor(at + (0 if order == 2 else 0.5))
    cdef float u = at - node
    if order == 3:
        weights[0], weights[2] = (1 - 2 * u) * (1 - 2 * u) / 8, (1 + 2 * u) * (1 + 2 * u) / 8
        weights[1] = 1 - weights[0] - weights[2]
        return <int64_t>node - 1
    weights[0], weights[1] = 1 if order == 1 else 1 - u, u
    return <int64_t>node


cdef inline void aim(Ray* ray, const double* places) noexcept nogil:
    """Where speed is proportional to depth + ceiling, a ray is a circle about the ceiling."""
    cdef double distance = hypot(places[3] - places[0], places[4] - places[1])
    cdef double own, other, lean, size, outward, down, bearing
    cdef int side, axis
    for side in range(2):
        own = max(places[3 * side + 2] + ray.ceiling, ray.ceiling / 10)
        other = max(places[5 - 3 * side] + ray.ceiling, ray.ceiling / 10)
        lean = distance * distance + other * other - own * own
        size = max(hypot(lean, 2 * distance * own), 1e-300)
        outward, down, ray.curvature = 2 * distance * own / size, lean / size, 2 * distance / size
        for axis in range(2):
            bearing = (1 - 2 * side) * (places[3 + axis] - places[axis]) / max(distance, 1e-300)
            ray.ends[side].place[axis] = places[3 * side + axis]
            ray.ends[side].along[axis] = outward * bearing
            ray.ends[side].inward[axis] = down * bearing
        ray.ends[side].place[2] = own - ray.ceiling
        ray.ends[side].along[2], ray.ends[side].inward[2] = down, -outward
    ray.length = hypot(distance, own - other)
    if ray.curvature > 0:
        ray.length = 2 * asin(min(ray.length * ray.curvature / 2, 1)) / ray.curvature


cdef inline void locate(const Ray* ray, int side, double way, double* point) noexcept nogil:
    """The point that is so far along the ray from one end, by the series of sine and cosine."""
    cdef const End* end = &ray.ends[side]
    cdef double square = (way * ray.curvature) ** 2
    cdef double ahead = way * (1 - square * (1. / 6 - square * (1. / 120 - square * (1. / 5040))))
    cdef double aside = way * way * ray.curvature * (0.5 - square * (1. / 24 - square * (1. / 720)))
    cdef int axis
    for axis in range(3):
        point[axis] = end.place[axis] + ahead * end.along[axis] + aside * end.inward[axis]


cdef inline void emit(Entries* out, uint64_t key, float value, float faint) noexcept nogil:
    """Faint entries fade out, so that a time is continuous in the ray's ends."""
    out.keys[out.count], out.values[out.count] = key, min(value, 2 * (value - faint))
    out.count += value > faint


cdef inline void integrate(
    const Term* term, const Ray* ray, uint64_t base, float weight, Entries* out
) noexcept nogil:
    """By midpoints, on cells that are half as high as wide. A node's depth picks its group.

    The sums of the 4 × 4 × 4 nodes around the last point are at hand. Others have been emitted.
    """
    cdef uint64_t[64] keys
    cdef float[64] sums
    cdef float[3] east, north, down
    cdef double[3] point
    cdef double step = STEP * term.ray, half = ray.length / 2, begin, end, per_cell = 1 / term.ray
    cdef float size, unit = weight / sqrt(term.ray)
    cdef float faint = FAINT * unit * min(ray.length, term.ray)
    cdef int64_t i, j, k
    cdef uint64_t key, layer, line
    cdef int steps = <int>min(half / step + 1, <double>STEPS), turn, a, b, c, slot
    memset(keys, 0, sizeof(keys))
    memset(sums, 0, sizeof(sums))
    for turn in range(2 * steps):
        begin = step * min(turn, 2 * steps - 1 - turn)
        end = min(begin + step, half)
        locate(ray, turn >= steps, (begin + end) / 2, point)
        size = unit * (end - begin) * ray.ceiling / (ray.ceiling + point[2])
        i = spline(point[0] * per_cell + term.shift, 3, east)
        j = spline(point[1] * per_cell + 2 * term.shift, 3, north)
        k = spline(2 * max(point[2], 0) * per_cell, 2, down)
        for c in range(2):
            layer = base + (k + c) * STRIDES[MOST_AXES] + (k + c > 0) + (k + c > 1) + (k + c > 3)
            for a in range(3):
                line = layer + (i + a) * STRIDES[MOST_AXES + 1]
                for b in range(3):
                    key = line + (j + b) * STRIDES[MOST_AXES + 2]
                    slot = ((k + c) & 3) << 4 | ((i + a) & 3) << 2 | ((j + b) & 3)
                    if keys[slot] != key:
                        emit(out, keys[slot], sums[slot], faint)
                        keys[slot], sums[slot] = key, 0
                    sums[slot] += size * down[c] * east[a] * north[b]
    for slot in range(64):
        emit(out, keys[slot], sums[slot], faint)


cdef inline void expand(
    const Term* term, const double* coordinates, const Ray* ray, Entries* out
) noexcept nogil:
    """A pick lacks the term if its weight is 0, or if a coordinate that it needs is NaN."""
    cdef uint64_t* keys = out.keys + out.count
    cdef float* values = out.values + out.count
    cdef const Axis* axis
    cdef float[3] weights
    cdef double at
    cdef int64_t first
    cdef int count = 1, number, node, i
    keys[0], values[0] = term.group, coordinates[term.weight]
    if not abs(values[0]) > 0:
        return
    for number in range(term.axes):
        axis = &term.axis[number]
        at = coordinates[axis.coordinate] / axis.cell + axis.shift
        if not abs(at) < 1e15:
            return
        first = spline(at, axis.order, weights)
        for node in range(axis.order - 1, -1, -1):
            for i in range(count):
                keys[node * count + i] = keys[i] + (first + node) * STRIDES[number]
                values[node * count + i] = values[i] * weights[node]
        count *= axis.order
    if not term.ray:
        out.count += count
    elif ray.length + abs(ray.ends[0].place[0]) + abs(ray.ends[0].place[1]) < 1e9:
        integrate(term, ray, keys[0], values[0], out)


cdef vectorised fill_row(
    const Term* terms, int count, const double* coordinates, bint repeated, Ray* ray,
    Entries* out, int64_t* ends,
) noexcept nogil:
    cdef int part, number
    if not repeated:
        aim(ray, coordinates)
    for part in range(2):
        for number in range(count):
            if (terms[number].shared and not repeated) if part == 0 else not terms[number].shared:
                expand(&terms[number], coordinates, ray, out)
        ends[part] = out.count


cdef class Basis:
    """Each term is (group, weight, shared, ray, shift, axes), and each axis is as an `Axis`.

    `weight` is the coordinate that multiplies the term. A `shared` term is the same for all the
    picks of one source and station. `ray` is the width of its cells of slowness, or 0 for none.
    The first six coordinates are x, y and depth of the source and of the receiver.
    """

    cdef Term[MOST_TERMS] terms
    cdef int count
    cdef Py_ssize_t coordinates, longest  # that a pick must have; and its most entries
    cdef double ceiling

    def __cinit__(self, terms, double ceiling):
        cdef Term* term
        self.ceiling, self.coordinates, self.longest = ceiling, 6, 1
        for group, weight, shared, ray, shift, axes in terms:
            orders = [order for _, order, _, _ in axes]
            if self.count == MOST_TERMS or len(axes) > MOST_AXES or set(orders) - {1, 2, 3}:
                raise ValueError("too many terms, axes or nodes")
            term = &self.terms[self.count]
            term.group, term.weight, term.shared = group, weight, shared
            term.ray, term.shift, term.axes = ray, shift, len(axes)
            for number, (coordinate, order, cell, offset) in enumerate(axes):
                term.axis[number] = Axis(coordinate, order, cell, offset)
            self.coordinates = max(self.coordinates, weight + 1, *[axis[0] + 1 for axis in axes])
            self.longest += np.prod(orders, dtype=int) + (2 * STEPS * 18 if ray else 0)
            self.count += 1

    def entries(
        self, const double[:, ::1] coordinates not None, const unsigned char[::1] repeated not None
    ):
        """Where each pick's shared and own entries end; and their keys and values.

        A pick that is `repeated` has the path of the one before, and so no shared entries.
        """
        cdef Py_ssize_t row, rows = coordinates.shape[0]
        if coordinates.shape[1] < self.coordinates or len(repeated) != rows or not rows:
            raise ValueError("the coordinates do not fit the terms")
        cdef int64_t[::1] ends = np.empty(2 * rows, np.int64)
        cdef uint64_t[::1] keys = np.empty(rows * self.longest, np.uint64)
        cdef float[::1] values = np.empty(rows * self.longest, np.float32)
        cdef Entries out = Entries(&keys[0], &values[0], 0)
        cdef Ray ray
        ray.ceiling = self.ceiling
        with nogil:
            aim(&ray, &coordinates[0, 0])
            for row in range(rows):
                fill_row(
                    self.terms, self.count, &coordinates[row, 0], repeated[row], &ray, &out,
                    &ends[2 * row],
                )
        return np.asarray(ends), np.asarray(keys)[:out.count], np.asarray(values)[:out.count]
