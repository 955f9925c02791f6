"""The W step: minimise ‖Lw‖²/2γ + ‖w − d‖²/2η subject to ‖Aw − b‖ ≤ σ.

With M = LᵀL/γ + I/η the answer is w(λ) = (M + λAᵀA)⁻¹(d/η + λAᵀb) at the smallest λ that meets
the constraint. The search for λ is shared; the W steps differ in how they get w(λ).
"""

import numpy as np

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy, memset

from ttfill.kernels.banded cimport band_factor, band_index, band_solve, complex_lanes
from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, UNREACHABLE
from ttfill.kernels.design cimport Design, sample, spread
from ttfill.kernels.lanes cimport LANES, ceil_div, dot, lanes, splat
from ttfill.kernels.rootfind cimport find_multiplier
from ttfill.kernels.runtime cimport Task, check_interrupt, share_out, team

cdef int MOST_UPDATES = 50


cdef int measure(void* step, double lam, bint slope, double* value) except -1 nogil:
    return (<WStep>step).measure(lam, slope, value)


cdef class WStep:
    def __cinit__(self, Design design not None, double smoothing, int threads, *args):
        self.design, self.smoothing, self.threads = design, smoothing, team(threads)
        self.mean_square_weight = np.mean(np.square(design.weight))
        self.arena = Arena()
        self.residual = self.arena.doubles(design.picks)
        self.shifted = self.arena.doubles(design.picks)

    cdef int set_eta(self, double eta) except -1 nogil:
        cdef double stencil = self.design.x_weight + self.design.y_weight
        cdef double diagonal = 5 * self.smoothing * stencil * stencil + 1 / eta
        # A factorisation of M + λAᵀA loses about as many digits as λ outweighs M.
        self.limit = 1e7 * diagonal / self.mean_square_weight
        self.eta, self.earlier_lam = eta, 0
        return 0

    cdef int begin(self) except -1 nogil:
        return 0

    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int finish(self, double lam) except -1 nogil:
        return 0

    cdef int solve(self, const double* d, const double* b, double sigma, double* w) except -1 nogil:
        """Leave the minimiser in w, and λ and the misfit in `self`. Returns a Status."""
        cdef double scale = sqrt(dot(b, b, self.design.picks))
        cdef double guess = self.lam, before = self.lam
        cdef double[2] value
        self.d, self.b, self.w = d, b, w
        if self.held_lam:
            self.lam, sigma = min(self.held_lam, self.limit / 2), INFINITY
            self.begin()
            self.measure(self.lam, False, value)
        elif sigma > 0:
            if self.earlier_lam > 0:  # λ drifts smoothly from one iteration to the next
                guess *= min(2, max(0.5, self.lam / self.earlier_lam))
            self.begin()
            self.lam = find_multiplier(measure, <void*>self, sigma, guess, self.limit)
            self.earlier_lam = before
        if sigma > 0 and self.lam < self.limit:
            self.finish(self.lam)
            self.misfit = self.design.residual(w, b, self.residual)
        else:
            self.fit_exactly(b, scale)
        if not isfinite(self.misfit):
            self.lam = 0
            return BROKE_DOWN
        return DONE if self.misfit <= sigma * (1 + 1e-6) + 1e-8 * scale else UNREACHABLE

    cdef int fit_exactly(self, const double* b, double scale) except -1 nogil:
        # The method of multipliers: what the largest λ leaves unfitted is added to the picks.
        cdef double[2] value
        cdef double before = INFINITY
        cdef Py_ssize_t i, _update
        memcpy(self.shifted, b, self.design.picks * sizeof(double))
        self.b, self.lam = self.shifted, self.limit
        for _update in range(MOST_UPDATES):
            self.begin()
            self.measure(self.limit, False, value)
            self.finish(self.limit)
            self.misfit = self.design.residual(self.w, b, self.residual)
            if not 1e-11 * scale < self.misfit < 0.9 * before:
                break
            before = self.misfit
            for i in range(self.design.picks):
                self.shifted[i] += self.residual[i]
        return 0

    def run(
        self, const double[::1] d not None, const double[::1] b not None, double eta, *,
        sigma=None, lam=None, bint slope=False,
    ):
        """One step alone, at a σ or at a λ, for b sorted by source: w, the misfit and its slope."""
        cdef double[::1] w = np.zeros(self.design.size)
        cdef double[2] value
        if d.shape[0] != self.design.size or b.shape[0] != self.design.picks:
            raise ValueError("d or b has the wrong size")
        if eta != self.eta:
            self.set_eta(eta)
        if lam is None:
            self.solve(&d[0], &b[0], sigma, &w[0])
            return np.asarray(w), self.misfit, None
        self.d, self.b, self.w = &d[0], &b[0], &w[0]
        self.begin()
        self.measure(lam, slope, value)
        self.finish(lam)
        return np.asarray(w), value[0], value[1] if slope else None


cdef class ExternalStep(WStep):
    """A W step whose w(λ) comes from Python: ``solver(d, b, η, λ, w) -> misfit, slope``."""

    cdef object solver

    def __cinit__(self, design, smoothing, threads, solver):
        self.solver = solver

    cdef int measure(self, double lam, bint slope, double* value) except -1 nogil:
        with gil:
            value[0], value[1] = self.solver(
                np.asarray(<double[:self.design.size]><double*>self.d),
                np.asarray(<double[:self.design.picks]><double*>self.b),
                self.eta,
                lam,
                np.asarray(<double[:self.design.size]>self.w),
            )
        return 0


cdef double STEP = 1e-30  # of the largest λ
cdef Py_ssize_t ROUND = 500_000_000  # multiplications


cdef class RefactoredStep(WStep):
    """The paper's W step: a band factorisation for each λ, and the slope by the complex step.

    At λ + ih the misfit √(Σr²), with nothing conjugated, has the misfit at λ as its real part and h
    times the slope as its imaginary part. No difference is taken, so h can be tiny and both are
    exact. A number has `parts` vectors: its real part, and its imaginary part if a slope is wanted.
    """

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
