"""The W step that factors once for each η.

M is the same for every source. With S = AM⁻¹Aᵀ = QTQᵀ for each source,

    b − Aw(λ) = Q (I + λT)⁻¹ Qᵀ (b − AM⁻¹d/η),      w(λ) = M⁻¹(d/η + λAᵀ(b − Aw(λ))),

so a step is two solves with M, and each trial λ costs O(picks).
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset

from ttfill.kernels.design cimport Design
from ttfill.kernels.grid_inverse cimport load, solve, store
from ttfill.kernels.lanes cimport LANES, ceil_div, lanes
from ttfill.kernels.matmul cimport BLOCK_COLUMNS
from ttfill.kernels.runtime cimport Task, share_out
from ttfill.kernels.tridiagonal cimport damp, rotate, triangle, tridiagonalise

cdef enum:
    WIDEST = 4 * BLOCK_COLUMNS

# A, copied out of the objects so that a loop can keep it in registers.
ctypedef struct Reader:
    const Tap* taps
    Py_ssize_t count, apart  # taps of a station; numbers between the parts
    const Py_ssize_t* station
    const double* weight

cdef Py_ssize_t CACHED_BAND = 100_000  # numbers; a larger M is worth more sources at a time


cdef class FactoredStep(WStep):
    """A *group* is `width` sources that are solved with M together."""

    def __cinit__(self, Design design, smoothing, threads, bands):
        cdef Py_ssize_t index, size
        cdef Pack* pack
        self.inverse = MirrorInverse(design.nx, design.ny, design.tile_step, smoothing * bands)
        self.width = BLOCK_COLUMNS
        if bands.size > CACHED_BAND:
            self.width *= ceil_div(design.tiles, BLOCK_COLUMNS * self.threads)
            self.width = min(self.width, <Py_ssize_t>WIDEST)
        self.groups = ceil_div(design.tiles, self.width)
        self.pack_count = ceil_div(design.tiles, LANES)

        counts = design.counts
        tiles = np.argsort(-counts, kind="stable")  # sources of one size waste no lanes
        self.tile_in, self.slot_of = tiles, np.repeat(np.argsort(tiles), counts)
        stations = np.asarray(design.station)
        self.by_station = np.argsort(stations, kind="stable")
        self.station_start = np.searchsorted(np.sort(stations), np.arange(design.stations + 1))

        self.packs = <Pack*>self.arena.doubles(self.pack_count * sizeof(Pack) // sizeof(double))
        for index in range(self.pack_count):
            pack, size = &self.packs[index], counts[tiles[index * LANES]]
            pack.reduction.size = size
            pack.reduction.packed = <lanes*>self.arena.doubles(LANES * triangle(size))
            pack.reduction.diagonal = <lanes*>self.arena.doubles(LANES * size)
            pack.reduction.below = <lanes*>self.arena.doubles(LANES * size)
            pack.gap = self.arena.doubles(LANES * size)
            pack.residual = self.arena.doubles(LANES * size)
        self.part_size = self.inverse.quarter * self.width
        self.scratch_size = max(PARTS * self.part_size, 2 * counts.max() * LANES)
        self.scratch = self.arena.doubles(self.threads * self.scratch_size)
        find_taps(self)

    cdef int set_eta(self, double eta) except -1 nogil:
        cdef Py_ssize_t index, i
        cdef Reduction* reduction
        cdef double largest = 0
        WStep.set_eta(self, eta)
        self.inverse.factor(1 / eta, self.threads)
        share_out(<Task>clear_pack, <void*>self, self.pack_count, self.threads)
        share_out(
            <Task>couple_stations, <void*>self, ceil_div(self.design.stations, self.width),
            self.threads,
        )
        share_out(<Task>reduce_group, <void*>self, self.groups, self.threads)
        for index in range(self.pack_count):
            reduction = &self.packs[index].reduction
            for i in range(reduction.size * LANES):
                largest = max(largest, (<double*>reduction.diagonal)[i])
        self.limit = 1e12 / largest  # beyond it, rounding in T counts as a way to fit the picks
        return 0

    cdef int begin(self) except -1 nogil:
        self.begun = False  # the first trial does it, while the packs are in the cache
        return 0

    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil:
        cdef double square = 0, fall = 0
        cdef Py_ssize_t index
        self.trial = lam
        share_out(<Task>measure_group, <void*>self, self.groups, self.threads)
        self.begun = True
        for index in range(self.pack_count):
            square += self.packs[index].sums[0]
            fall += self.packs[index].sums[1]
        value[0] = sqrt(square)
        value[1] = -fall / value[0]
        return 0

    cdef int finish(self, double lam) except -1 nogil:
        self.trial = lam
        share_out(<Task>finish_group, <void*>self, self.groups, self.threads)
        return 0


cdef int find_taps(FactoredStep self) except -1:
    cdef Design design = self.design
    cdef Py_ssize_t station, k, part, node
    cdef Tap* tap
    self.taps = tap = <Tap*>self.arena.doubles(design.tap.size * sizeof(Tap) // sizeof(double))
    for station in range(design.stations):
        for k in range(design.taps):
            node = design.node[station, k]
            tap.at = self.inverse.row_of[node] * self.width
            for part in range(PARTS):
                tap.weight[part] = design.tap[station, k] * self.inverse.signs[node, part]
            tap += 1
    return 0


cdef inline Reader reader(FactoredStep self) noexcept nogil:
    return Reader(
        self.taps, self.design.taps, self.part_size, &self.design.station[0], &self.design.weight[0]
    )


cdef inline double sample(Reader a, Py_ssize_t pick, const double* parts) noexcept nogil:
    """One row of A times a field."""
    cdef const Tap* tap = a.taps + a.station[pick] * a.count
    cdef const double* at
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(a.count):
        at = parts + tap[k].at
        total += (tap[k].weight[0] * at[0] + tap[k].weight[1] * at[a.apart]) + (
            tap[k].weight[2] * at[2 * a.apart] + tap[k].weight[3] * at[3 * a.apart]
        )
    return a.weight[pick] * total


cdef inline void spread(Reader a, Py_ssize_t station, double value, double* parts) noexcept nogil:
    """Add a value at a station to a field."""
    cdef const Tap* tap = a.taps + station * a.count
    cdef Py_ssize_t k, part
    for k in range(a.count):
        for part in range(PARTS):
            parts[tap[k].at + part * a.apart] += value * tap[k].weight[part]


cdef inline Py_ssize_t first_slot(FactoredStep self, Py_ssize_t index) noexcept nogil:
    """Of a group. Those of many picks and of few alternate, to give the threads equal shares."""
    return self.width * (index // 2 if index % 2 == 0 else self.groups - 1 - index // 2)


cdef inline Py_ssize_t end_pack(FactoredStep self, Py_ssize_t first) noexcept nogil:
    return min((first + self.width) // LANES, self.pack_count)


cdef inline void find_tiles(
    FactoredStep self, Py_ssize_t first, const double* matrix, double** tiles
) noexcept nogil:
    """Those of a group. Its spare lanes repeat the last."""
    cdef Py_ssize_t lane, slot
    for lane in range(self.width):
        slot = min(first + lane, self.design.tiles - 1)
        tiles[lane] = <double*>matrix + self.design.origin[self.tile_in[slot]]


cdef void clear_pack(FactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Reduction* reduction = &self.packs[index].reduction
    memset(reduction.packed, 0, triangle(reduction.size) * sizeof(lanes))


cdef void couple_stations(FactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    """M⁻¹Aᵀ is solved once for a station, and gives a row of S to every source that it records."""
    cdef Py_ssize_t column, at, pick, slot, start, other, first = index * self.width
    cdef Py_ssize_t count = min(self.width, self.design.stations - first)
    cdef Reader a = reader(self)
    cdef double* parts = self.scratch + thread * self.scratch_size
    cdef double* row
    memset(parts, 0, PARTS * self.part_size * sizeof(double))
    for column in range(count):
        spread(a, first + column, 1, parts + column)
    solve(self.inverse, self.width, parts)
    for column in range(count):
        for at in range(self.station_start[first + column], self.station_start[first + column + 1]):
            pick = self.by_station[at]
            slot = self.slot_of[pick]
            start = self.design.start[self.tile_in[slot]]
            row = <double*>(self.packs[slot // LANES].reduction.packed + triangle(pick - start))
            row += slot % LANES
            for other in range(start, pick + 1):
                row[(other - start) * LANES] = a.weight[pick] * sample(a, other, parts + column)


cdef void reduce_group(FactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Py_ssize_t pack, first = first_slot(self, index)
    cdef lanes* work = <lanes*>(self.scratch + thread * self.scratch_size)
    for pack in range(first // LANES, end_pack(self, first)):
        tridiagonalise(&self.packs[pack].reduction, work)


cdef void measure_group(FactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Py_ssize_t at, first = first_slot(self, index)
    cdef double* scratch = self.scratch + thread * self.scratch_size
    cdef Pack* pack
    if not self.begun:
        find_gaps(self, first, scratch)
    for at in range(first // LANES, end_pack(self, first)):
        pack = &self.packs[at]
        damp(
            &pack.reduction, self.trial, <lanes*>pack.gap, <lanes*>pack.residual, <lanes*>scratch,
            pack.sums,
        )


cdef void find_gaps(FactoredStep self, Py_ssize_t first, double* parts) noexcept nogil:
    cdef Py_ssize_t slot, start, pick, end = min(first + self.width, self.design.tiles)
    cdef Reader a = reader(self)
    cdef const double* b = self.b
    cdef double* tiles[WIDEST]
    cdef double* gap
    cdef double* field
    cdef Pack* pack
    find_tiles(self, first, self.d, tiles)
    load(self.inverse, tiles, 1 / self.eta, self.width, parts)
    solve(self.inverse, self.width, parts)
    for slot in range(first, end):
        pack, start = &self.packs[slot // LANES], self.design.start[self.tile_in[slot]]
        if slot % LANES == 0:
            memset(pack.gap, 0, pack.reduction.size * sizeof(lanes))
        gap, field = pack.gap + slot % LANES, parts + slot - first
        for pick in range(start, self.design.start[self.tile_in[slot] + 1]):
            gap[(pick - start) * LANES] = b[pick] - sample(a, pick, field)
        if slot % LANES == LANES - 1 or slot == end - 1:
            rotate(&pack.reduction, <lanes*>pack.gap, False)


cdef void finish_group(FactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Py_ssize_t slot, start, pick, first = first_slot(self, index)
    cdef Py_ssize_t end = min(first + self.width, self.design.tiles)
    cdef double* parts = self.scratch + thread * self.scratch_size
    cdef double* tiles[WIDEST]
    cdef Reader a = reader(self)
    cdef double pull, lam = self.trial
    cdef const double* residual
    cdef double* field
    cdef Pack* pack
    find_tiles(self, first, self.d, tiles)
    load(self.inverse, tiles, 1 / self.eta, self.width, parts)
    for slot in range(first, end):
        pack, start = &self.packs[slot // LANES], self.design.start[self.tile_in[slot]]
        if slot % LANES == 0:
            rotate(&pack.reduction, <lanes*>pack.residual, True)
        residual, field = pack.residual + slot % LANES, parts + slot - first
        for pick in range(start, self.design.start[self.tile_in[slot] + 1]):
            pull = lam * a.weight[pick] * residual[(pick - start) * LANES]
            spread(a, a.station[pick], pull, field)
    solve(self.inverse, self.width, parts)
    find_tiles(self, first, self.w, tiles)
    store(self.inverse, parts, self.width, end - first, tiles)
