"""The paper's W step: a band factorisation for each λ, and the slope by the complex step.

At λ + ih the misfit √(Σr²), with nothing conjugated, has the misfit at λ as its real part and h
times the slope as its imaginary part. No difference is taken, so h can be tiny and both are exact.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from ttfill.kernels.banded cimport band_factor, band_index, band_solve, complex_lanes
from ttfill.kernels.design cimport Design, sample, spread
from ttfill.kernels.lanes cimport LANES, ceil_div, lanes, splat
from ttfill.kernels.runtime cimport check_interrupt
from ttfill.kernels.teams cimport Task, share_out

cdef double STEP = 1e-30  # of the largest λ
cdef Py_ssize_t ROUND = 500_000_000  # multiplications


cdef class RefactoredStep(WStep):
    """A number has `parts` vectors: its real part, and its imaginary part if a slope is wanted."""

    def __cinit__(self, Design design, smoothing, threads, const double[:, ::1] band not None):
        self.band, self.reach = band, band.shape[1] - 1
        if band.shape[0] != design.nodes:
            raise ValueError("the band is for another grid")
        if design.taps > 1 and self.reach <= design.nx and self.reach < design.nodes - 1:
            raise ValueError("the band is too narrow for picks off the nodes")
        self.pack_count = ceil_div(design.tiles, LANES)
        self.scratch_size = design.nodes * (self.reach + 2) * 2 * LANES
        self.scratch = self.arena.doubles(self.threads * self.scratch_size)
        self.squares = self.arena.doubles(2 * self.pack_count)

    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil:
        cdef double real = 0, imaginary = 0
        cdef Py_ssize_t pack, count, each = 1 + ROUND // (self.scratch_size * (self.reach + 1))
        self.trial, self.parts, self.first_pack = [lam, STEP * self.limit], 1 + slope, 0
        while self.first_pack < self.pack_count:
            if self.first_pack:  # large grids take seconds for each λ
                check_interrupt()
            count = min(each * self.threads, self.pack_count - self.first_pack)
            share_out(<Task>solve_in_round, <void*>self, count, self.threads)
            self.first_pack += count
        for pack in range(self.pack_count):
            real += self.squares[2 * pack]
            imaginary += self.squares[2 * pack + 1]
        value[0] = sqrt(real)
        if slope:
            value[1] = imaginary / (2 * value[0]) / self.trial[1]  # Im √z, for so small an Im z
        return 0

    cdef void assemble(
        self, Py_ssize_t first, const double* lam, Py_ssize_t parts, double* band, double* x
    ) noexcept nogil:
        """band = M + λAᵀA and x = d/η + λAᵀb, for the tiles from `first` on."""
        cdef Py_ssize_t i, tile, part, pick, lane, step = parts * LANES
        cdef const double* shared = &self.band[0, 0]
        for i in range(self.design.nodes * (self.reach + 1)):
            (<lanes*>band)[i * parts] = splat(self.smoothing * shared[i])
            if parts == 2:
                (<lanes*>band)[i * parts + 1] = splat(0)
        for i in range(self.design.nodes):
            (<lanes*>band)[band_index(i, i, self.reach) * parts] += splat(1 / self.eta)
        memset(x, 0, self.design.nodes * step * sizeof(double))
        for tile in range(first, min(first + LANES, self.design.tiles)):
            self.design.load(tile, self.d, 1 / self.eta, x + tile - first, step)
            for part in range(parts):
                lane = part * LANES + tile - first
                for pick in range(self.design.start[tile], self.design.start[tile + 1]):
                    spread(self.design, pick, lam[part] * self.b[pick], x + lane, step)
                    add_outer_product(self.design, pick, lam[part], band + lane, self.reach, step)

    cdef void solve_pack(
        self, Py_ssize_t pack, const double* lam, Py_ssize_t parts, double* band
    ) noexcept nogil:
        cdef Py_ssize_t tile, pick, nodes = self.design.nodes, step = parts * LANES
        cdef double* x = band + nodes * (self.reach + 1) * step
        cdef double* field
        cdef double r, real = 0, imaginary = 0
        self.assemble(pack * LANES, lam, parts, band, x)
        if parts == 2:
            band_factor(<complex_lanes*>band, nodes, self.reach)
            band_solve(<complex_lanes*>band, nodes, self.reach, <complex_lanes*>x)
        else:
            band_factor[lanes](<lanes*>band, nodes, self.reach)
            band_solve[lanes](<lanes*>band, nodes, self.reach, <lanes*>x)
        for tile in range(pack * LANES, min((pack + 1) * LANES, self.design.tiles)):
            field = x + tile % LANES
            self.design.store(tile, field, step, self.w)
            for pick in range(self.design.start[tile], self.design.start[tile + 1]):
                r = sample(self.design, pick, field, step) - self.b[pick]
                real += r * r
                if parts == 2:
                    imaginary += 2 * r * sample(self.design, pick, field + LANES, step)
        self.squares[2 * pack], self.squares[2 * pack + 1] = real, imaginary


cdef void add_outer_product(
    Design design, Py_ssize_t pick, double lam, double* band, Py_ssize_t reach, Py_ssize_t step
) noexcept nogil:
    cdef Py_ssize_t a, b, i, j, station = design.station[pick]
    cdef double scale = lam * design.weight[pick] * design.weight[pick]
    for a in range(design.taps):
        for b in range(design.taps):
            i, j = design.node[station, a], design.node[station, b]
            if j <= i:
                band[band_index(i, j, reach) * step] += (
                    scale * design.tap[station, a] * design.tap[station, b]
                )


cdef void solve_in_round(RefactoredStep self, Py_ssize_t index, int thread) noexcept nogil:
    cdef double* scratch = self.scratch + thread * self.scratch_size
    self.solve_pack(self.first_pack + index, self.trial, self.parts, scratch)
