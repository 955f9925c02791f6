"""The W step that factors once for each η.

M is the same for every source. With S = AM⁻¹Aᵀ = QTQᵀ for each source,

    b − Aw(λ) = Q (I + λT)⁻¹ Qᵀ (b − AM⁻¹d/η),      w(λ) = M⁻¹(d/η + λAᵀ(b − Aw(λ))),

so a step is two solves with M, and each trial λ costs O(picks).
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.string cimport memset

from ttfill.kernels.design cimport Design, sample, spread
from ttfill.kernels.lanes cimport LANES, ceil_div, lanes
from ttfill.kernels.matmul cimport BLOCK_COLUMNS
from ttfill.kernels.teams cimport team
from ttfill.kernels.tridiagonal cimport damp, rotate, triangle, tridiagonalise

cdef Py_ssize_t CACHED_BAND = 100_000  # numbers; a larger M is worth more sources at a time


cdef class FactoredStep(WStep):
    """A *group* is `width` sources that are solved with M together."""

    def __cinit__(self, Design design, smoothing, threads, bands):
        cdef Py_ssize_t index, size
        cdef Pack* pack
        self.inverse = MirrorInverse(design.nx, design.ny, smoothing * bands)
        self.width = BLOCK_COLUMNS
        if bands.size > CACHED_BAND:
            self.width *= min(4, ceil_div(design.tiles, BLOCK_COLUMNS * self.threads))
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
        self.scratch_size = max(design.nodes + self.inverse.spare_rows, counts.max()) * self.width
        self.scratch = self.arena.doubles(self.threads * self.scratch_size)

    @property
    def dense(self):
        """Whether M⁻¹ is held as a dense matrix."""
        return self.inverse.even_even.dense

    cdef double* thread_scratch(self, int thread) noexcept nogil:
        return self.scratch + thread * self.scratch_size

    cdef int set_eta(self, double eta) except -1 nogil:
        cdef Py_ssize_t index, i
        cdef Reduction* reduction
        cdef double largest = 0
        cdef int threads = team(self.threads)
        WStep.set_eta(self, eta)
        self.inverse.factor(1 / eta)
        for index in prange(self.pack_count, num_threads=threads, schedule="static"):
            reduction = &self.packs[index].reduction
            memset(reduction.packed, 0, triangle(reduction.size) * sizeof(lanes))
        for index in prange(
            ceil_div(self.design.stations, self.width), num_threads=threads, schedule="dynamic"
        ):
            self.couple_stations(index * self.width, self.thread_scratch(threadid()))
        for index in prange(self.pack_count, num_threads=threads, schedule="static", chunksize=1):
            tridiagonalise(&self.packs[index].reduction, <lanes*>self.thread_scratch(threadid()))
        for index in range(self.pack_count):
            reduction = &self.packs[index].reduction
            for i in range(reduction.size * LANES):
                largest = max(largest, (<double*>reduction.diagonal)[i])
        self.limit = 1e12 / largest  # beyond it, rounding in T counts as a way to fit the picks
        return 0

    cdef void couple_stations(self, Py_ssize_t first, double* fields) noexcept nogil:
        # M⁻¹Aᵀ is solved once for a station, and gives a row of S to every source that it records.
        cdef Py_ssize_t column, k, at, pick, slot, start, other, width = self.width
        cdef Py_ssize_t count = min(width, self.design.stations - first)
        cdef double* row
        memset(fields, 0, self.design.nodes * width * sizeof(double))
        for column in range(count):
            for k in range(self.design.taps):
                at = self.design.node[first + column, k] * width + column
                fields[at] += self.design.tap[first + column, k]
        self.inverse.solve(fields, width, fields + self.design.nodes * width)
        for column in range(count):
            for at in range(
                self.station_start[first + column], self.station_start[first + column + 1]
            ):
                pick = self.by_station[at]
                slot = self.slot_of[pick]
                start = self.design.start[self.tile_in[slot]]
                row = <double*>(self.packs[slot // LANES].reduction.packed + triangle(pick - start))
                for other in range(start, pick + 1):
                    row[(other - start) * LANES + slot % LANES] = self.design.weight[pick] * sample(
                        self.design, other, fields + column, width
                    )

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t group
        for group in prange(
            self.groups, num_threads=team(self.threads), schedule="static", chunksize=1
        ):
            self.begin_group(group * self.width, self.thread_scratch(threadid()))
        return 0

    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil:
        cdef double square = 0, fall = 0
        cdef Py_ssize_t index, together = self.width // LANES
        cdef Pack* pack
        for index in prange(
            self.pack_count, num_threads=team(self.threads), schedule="static", chunksize=together
        ):
            pack = &self.packs[index]
            damp(
                &pack.reduction, lam, <lanes*>pack.gap, <lanes*>pack.residual,
                <lanes*>self.thread_scratch(threadid()), pack.sums,
            )
        for index in range(self.pack_count):
            square += self.packs[index].sums[0]
            fall += self.packs[index].sums[1]
        value[0] = sqrt(square)
        value[1] = -fall / value[0]
        return 0

    cdef int finish(self, double lam) except -1 nogil:
        cdef Py_ssize_t group
        for group in prange(
            self.groups, num_threads=team(self.threads), schedule="static", chunksize=1
        ):
            self.finish_group(group * self.width, lam, self.thread_scratch(threadid()))
        return 0

    cdef void load_group(self, Py_ssize_t first, double* fields) noexcept nogil:
        cdef Py_ssize_t slot, end = min(first + self.width, self.design.tiles)
        if end - first < self.width:
            memset(fields, 0, self.design.nodes * self.width * sizeof(double))
        for slot in range(first, end):
            self.design.load(
                self.tile_in[slot], self.d, 1 / self.eta, fields + slot - first, self.width
            )

    cdef void begin_group(self, Py_ssize_t first, double* fields) noexcept nogil:
        cdef Py_ssize_t slot, start, pick, end = min(first + self.width, self.design.tiles)
        cdef Pack* pack
        self.load_group(first, fields)
        self.inverse.solve(fields, self.width, fields + self.design.nodes * self.width)
        for slot in range(first, end):
            pack, start = &self.packs[slot // LANES], self.design.start[self.tile_in[slot]]
            if slot % LANES == 0:
                memset(pack.gap, 0, pack.reduction.size * sizeof(lanes))
            for pick in range(start, self.design.start[self.tile_in[slot] + 1]):
                pack.gap[(pick - start) * LANES + slot % LANES] = self.b[pick] - sample(
                    self.design, pick, fields + slot - first, self.width
                )
            if slot % LANES == LANES - 1 or slot == end - 1:
                rotate(&pack.reduction, <lanes*>pack.gap, False)

    cdef void finish_group(self, Py_ssize_t first, double lam, double* fields) noexcept nogil:
        cdef Py_ssize_t slot, start, pick, end = min(first + self.width, self.design.tiles)
        cdef Pack* pack
        self.load_group(first, fields)
        for slot in range(first, end):
            pack, start = &self.packs[slot // LANES], self.design.start[self.tile_in[slot]]
            if slot % LANES == 0:
                rotate(&pack.reduction, <lanes*>pack.residual, True)
            for pick in range(start, self.design.start[self.tile_in[slot] + 1]):
                spread(
                    self.design, pick, lam * pack.residual[(pick - start) * LANES + slot % LANES],
                    fields + slot - first, self.width,
                )
        self.inverse.solve(fields, self.width, fields + self.design.nodes * self.width)
        for slot in range(first, end):
            self.design.store(self.tile_in[slot], fields + slot - first, self.width, self.w)
