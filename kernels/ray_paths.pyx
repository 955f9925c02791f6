"""Rays through nested lattices of independent random slownesses.

A ray's delay is a sparse row of G times those slownesses, so the covariance of rays is GGᵀ. The
lattices have no edges: a node exists only once a ray touches it.
"""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from ttfill.kernels.lanes cimport lanes, singles, vectorised

cdef enum:
    MOST_STEPS = 32
    OPEN = 16   # nodes that a ray may still add to
    TILE = 64   # columns whose sums stay in registers
    REACH = 1 << 19  # cells each way, which a key has room for

cdef int64_t[8] CORNERS = [  # what each adds to the key of its cell
    (corner & 1) << 40 | (corner >> 1 & 1) << 20 | corner >> 2 for corner in np.arange(8).tolist()
]

ctypedef struct Ray:
    double[3] origin  # x, y and depth
    double[3] chord
    double across     # the chord's length on the map
    double sag        # how far the middle hangs below the chord

ctypedef struct Rule:
    double step, slight
    int steps

ctypedef struct Samples:
    int count
    int[3][2 * MOST_STEPS] cell
    double[8][2 * MOST_STEPS] share  # of each corner in the step's length


cdef inline void sample(
    const Ray* ray, const double* lattice, const Rule* rule, Samples* samples
) noexcept nogil:
    """The midpoint rule, in equal steps from both ends, so that it is continuous in the ends."""
    cdef double run = ray.across * lattice[0]
    cdef double rise = (fabs(ray.chord[2]) + 2 * ray.sag) * lattice[2]
    cdef double step = rule.step / max(sqrt(run * run + rise * rise), 4 * rule.step)
    cdef int i, axis, corner, steps = <int>min(0.5 / step + 1, rule.steps)
    cdef double[2 * MOST_STEPS] t
    cdef double[2 * MOST_STEPS] far
    cdef double first, last, fall, place, start, slope, sag
    samples.count = 2 * steps
    for i in range(2 * steps):
        first = min(i, 2 * steps - 1 - i) * step
        last = min(first + step, 0.5)
        t[i] = (first + last) / 2 if i < steps else 1 - (first + last) / 2
        fall = ray.chord[2] + 4 * ray.sag * (1 - 2 * t[i])
        samples.share[0][i] = (last - first) * sqrt(ray.across * ray.across + fall * fall)
    for axis in range(3):
        start = ray.origin[axis] * lattice[axis] + lattice[3 + axis] + REACH
        slope, sag = ray.chord[axis] * lattice[axis], (axis == 2) * 4 * ray.sag * lattice[2]
        for i in range(2 * steps):
            place = max(1, min(start + t[i] * (slope + sag * (1 - t[i])), 2 * REACH - 2))
            samples.cell[axis][i] = <int>place
            far[i] = place - <int>place
        for corner in range(1 << axis):
            for i in range(2 * steps):
                samples.share[corner + (1 << axis)][i] = samples.share[corner][i] * far[i]
                samples.share[corner][i] *= 1 - far[i]


cdef inline Py_ssize_t share_out(
    const Samples* samples, int64_t level, int64_t* keys, double* lengths
) noexcept nogil:
    """Each node's share of the samples' lengths. Returns the number of nodes.

    A ray leaves a node for good, so the last node of each parity is the only one to remember.
    """
    cdef int[OPEN] last  # entry of each parity
    cdef int i, corner, slot, entry, count = 0
    cdef int64_t cell, key
    for slot in range(OPEN):
        last[slot] = 0
    keys[0] = 0
    for i in range(samples.count):
        cell = ((level << 20 | samples.cell[0][i]) << 20 | samples.cell[1][i]) << 20
        cell |= samples.cell[2][i]
        for corner in range(8):
            key = cell + CORNERS[corner]
            slot = (key >> 37 & 8) | (key >> 18 & 4) | (key & 3)
            entry = last[slot] if keys[last[slot]] == key else count
            lengths[count] = 0
            keys[entry], last[slot] = key, entry
            lengths[entry] += samples.share[corner][i]
            count += entry == count
    return count


cdef vectorised trace(
    Paths self, const Ray* ray, int64_t level, const double* lattice, const double* deviation,
    Py_ssize_t layers, const Rule* rule,
) noexcept nogil:
    """Append a ray's entries in one lattice. Slight ones fade out, which halves their number."""
    cdef Samples samples
    cdef int64_t* keys = self.key + self.entries
    cdef double* weights = self.weight + self.entries
    cdef double weight, fade = lattice[0] / (rule.slight * deviation[0])
    cdef Py_ssize_t entry, layer, kept = 0
    sample(ray, lattice, rule, &samples)
    for entry in range(share_out(&samples, level, keys, weights)):
        layer = (keys[entry] & (2 * REACH - 1)) - REACH
        weight = weights[entry] * deviation[max(0, min(layer, layers - 1))]
        keys[kept], weights[kept] = keys[entry], min(weight * (weight * fade - 1), weight)
        kept += weight * fade > 1
    self.entries += kept


cdef inline Py_ssize_t find(Paths self, int64_t key) noexcept nogil:
    """The slot that holds a key, or the empty one where it belongs."""
    cdef Py_ssize_t mask = self.slot_key.shape[0] - 1
    cdef Py_ssize_t slot = (<uint64_t>key * 0x9E3779B97F4A7C15ULL >> 36) & mask
    while self.slot_key[slot] != key and self.slot_key[slot] != 0:
        slot = (slot + 1) & mask
    return slot


cdef class Paths:
    """The rows of G for some rays. A ray with an unknown end is empty.

    Parameters
    ----------
    ends : (rays, 7)
        x, y and depth of the source and of the receiver, and the ray's sag.
    lattices : (levels, 6)
        The cells in a unit of x, y and depth, and where on the lattice the origin lies.
    deviations : (levels, layers)
        The standard deviation of the nodes in each layer. The first and last go on for ever.
    step, steps
        The length of a step in cells, and the most that are taken from each end. The middle of a
        longer ray is left to the coarser lattices.
    slight
        Entries fade to nothing as they fall from twice this to this. Its unit is the width of a
        cell times the deviation of the first layer.
    """

    def __cinit__(
        self, const double[:, ::1] ends not None, const double[:, ::1] lattices not None,
        const double[:, ::1] deviations not None, double step, int steps, double slight,
    ):
        cdef Py_ssize_t i, level, axis, levels = lattices.shape[0]
        cdef Ray ray
        cdef Rule rule = Rule(step, slight, steps)
        if (ends.shape[1], lattices.shape[1], deviations.shape[0]) != (7, 6, levels) or not (
            levels < 8 and deviations.shape[1] and step > 0 and 0 < steps <= MOST_STEPS
            and np.isfinite(lattices).all()
        ):
            raise ValueError("the rays and the lattices do not fit together")
        self.rays, self.start = ends.shape[0], np.zeros(ends.shape[0] + 1, np.intp)
        with nogil:
            for i in range(self.rays):
                reserve(self, levels * 16 * steps + 1)
                for axis in range(3):
                    ray.origin[axis] = ends[i, axis]
                    ray.chord[axis] = ends[i, 3 + axis] - ends[i, axis]
                ray.sag, ray.across = ends[i, 6], hypot(ray.chord[0], ray.chord[1])
                if ray.across + fabs(ray.chord[2]) + ray.sag < 1e100:
                    for level in range(levels):
                        trace(
                            self, &ray, level, &lattices[level, 0], &deviations[level, 0],
                            deviations.shape[1], &rule,
                        )
                self.start[i + 1] = self.entries

    def __dealloc__(self):
        free(self.key)
        free(self.weight)

    def variance(self):
        """The diagonal of GGᵀ."""
        cdef double[::1] out = np.zeros(self.rays)
        cdef Py_ssize_t i, entry
        with nogil:
            for i in range(self.rays):
                for entry in range(self.start[i], self.start[i + 1]):
                    out[i] += self.weight[entry] * self.weight[entry]
        return np.asarray(out)

    def rows(self, Paths columns not None):
        """G as the data, indices and indptr of a CSR matrix, on the nodes that `columns` touch."""
        cdef double[::1] data = np.empty(self.entries + 1)
        cdef int32_t[::1] node = np.empty(self.entries + 1, np.int32)
        cdef Py_ssize_t[::1] start = np.zeros(self.rays + 1, np.intp)
        cdef Py_ssize_t i, entry, slot, kept = 0
        if not columns.nodes:
            number_nodes(columns)
        with nogil:
            for i in range(self.rays):
                for entry in range(self.start[i], self.start[i + 1]):
                    slot = find(columns, self.key[entry])
                    data[kept], node[kept] = self.weight[entry], columns.slot_node[slot]
                    kept += columns.slot_key[slot] != 0
                start[i + 1] = kept
        return np.asarray(data)[:kept], np.asarray(node)[:kept], np.asarray(start)


cdef int reserve(Paths self, Py_ssize_t more) except -1 nogil:
    cdef void* key
    cdef void* weight
    if self.entries + more > self.capacity:
        self.capacity = self.entries + self.entries // 2 + max(more, 64 * self.rays)
        key = realloc(self.key, self.capacity * sizeof(int64_t))
        self.key = <int64_t*>key if key else self.key
        weight = realloc(self.weight, self.capacity * sizeof(double))
        self.weight = <double*>weight if weight else self.weight
        if not (key and weight):
            with gil:
                raise MemoryError
    return 0


cdef int number_nodes(Paths self) except -1:
    """Fill the hash table. Rays share most nodes, so it starts small and may start over."""
    cdef Py_ssize_t entry, slot, nodes, size = 1 << int(self.entries // 4 + 64).bit_length()
    while True:
        self.slot_key, self.slot_node = np.zeros(size, np.int64), np.zeros(size, np.int32)
        with nogil:
            nodes = 0
            for entry in range(self.entries):
                slot = find(self, self.key[entry])
                if self.slot_key[slot] == 0:
                    self.slot_key[slot], self.slot_node[slot] = self.key[entry], nodes
                    nodes += 1
                    if 2 * nodes > size:
                        break
        if 2 * nodes <= size:
            self.nodes = max(nodes, 1)
            return 0
        size *= 4


ctypedef struct Sparse:
    const double* data
    const int32_t* node
    const Py_ssize_t* start
    Py_ssize_t rows


cdef inline void combine(
    const floating* dense, const int32_t* rows, const floating* weights, Py_ssize_t count,
    floating* out,
) noexcept nogil:
    """out = Σ weights·dense[rows], eight vectors at a time."""
    cdef Py_ssize_t entry, k, _, span
    cdef singles[8] narrow
    cdef lanes[8] wide
    span = 8 * (sizeof(singles) if floating is float else sizeof(lanes)) // sizeof(floating)
    for _ in range(TILE // span):
        memset(narrow, 0, sizeof(narrow))
        memset(wide, 0, sizeof(wide))
        for entry in range(count):
            for k in range(8):
                if floating is float:
                    narrow[k] += weights[entry] * (<singles*>(dense + rows[entry] * TILE))[k]
                else:
                    wide[k] += weights[entry] * (<lanes*>(dense + rows[entry] * TILE))[k]
        for k in range(8):
            if floating is float:
                (<singles*>out)[k] = narrow[k]
            else:
                (<lanes*>out)[k] = wide[k]
        dense += span
        out += span


cdef vectorised add_tile(
    const Sparse* rows, const Sparse* columns, Py_ssize_t first, bint lower,
    int32_t* slot_of, floating* dense, int32_t* hits, floating* weights, floating* out,
) noexcept nogil:
    """Spread some columns out over the nodes that they touch, and multiply every row with that."""
    cdef Py_ssize_t i, j, entry, count, slots = 0, width = min(TILE, columns.rows - first)
    cdef floating[TILE] total
    for j in range(width):
        for entry in range(columns.start[first + j], columns.start[first + j + 1]):
            if not slot_of[columns.node[entry]]:
                slots += 1
                slot_of[columns.node[entry]] = slots
                memset(dense + slots * TILE, 0, TILE * sizeof(floating))
            dense[slot_of[columns.node[entry]] * TILE + j] += <floating>columns.data[entry]
    for i in range(first if lower else 0, rows.rows):
        count = 0
        for entry in range(rows.start[i], rows.start[i + 1]):
            hits[count], weights[count] = slot_of[rows.node[entry]], <floating>rows.data[entry]
            count += hits[count] != 0
        combine(dense, hits, weights, count, total)
        for j in range(min(width, i + 1 - first) if lower else width):
            out[i * columns.rows + first + j] += total[j]
    for entry in range(columns.start[first], columns.start[first + width]):
        slot_of[columns.node[entry]] = 0


cdef Sparse as_sparse(matrix) except *:
    cdef const double[::1] data = matrix[0]
    cdef const int32_t[::1] node = matrix[1]
    cdef const Py_ssize_t[::1] start = matrix[2]
    if not data.shape[0]:
        return Sparse(NULL, NULL, &start[0], start.shape[0] - 1)
    return Sparse(&data[0], &node[0], &start[0], start.shape[0] - 1)


def add_overlaps(rows, columns, Py_ssize_t nodes, bint lower, floating[:, ::1] out not None):
    """Add G·Hᵀ, or its lower triangle, to `out`. G and H are as `Paths.rows` gives them."""
    cdef Sparse g = as_sparse(rows), h = as_sparse(columns)
    cdef Py_ssize_t tile, longest = max(np.diff(rows[2]).max(), np.diff(columns[2]).max()) + 1
    kind = np.asarray(out).dtype
    cdef int32_t[::1] slot_of = np.zeros(nodes, np.int32), hits = np.empty(longest, np.int32)
    cdef floating[::1] dense = np.empty((min(nodes, TILE * longest) + 1) * TILE, kind)
    cdef floating[::1] weights = np.empty(longest, kind)
    if (out.shape[0], out.shape[1]) != (g.rows, h.rows):
        raise ValueError("out has the wrong shape")
    with nogil:
        for tile in range((h.rows + TILE - 1) // TILE):
            add_tile(
                &g, &h, tile * TILE, lower, &slot_of[0], &dense[0], &hits[0], &weights[0],
                &out[0, 0],
            )


def add_product(
    rows, columns, const double[::1] x not None, double[::1] slowness not None,
    double[::1] out not None,
):
    """Add G·Hᵀ·x to `out`. `slowness` is scratch, with an entry for each node."""
    cdef Sparse g = as_sparse(rows), h = as_sparse(columns)
    cdef Py_ssize_t i, entry
    cdef double delay
    if (out.shape[0], x.shape[0]) != (g.rows, h.rows):
        raise ValueError("x or out has the wrong length")
    with nogil:
        slowness[:] = 0
        for i in range(h.rows):
            for entry in range(h.start[i], h.start[i + 1]):
                slowness[h.node[entry]] += h.data[entry] * x[i]
        for i in range(g.rows):
            delay = 0
            for entry in range(g.start[i], g.start[i + 1]):
                delay += g.data[entry] * slowness[g.node[entry]]
            out[i] += delay
