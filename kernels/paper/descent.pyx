"""Block-coordinate descent on L, R and W: the paper's Algorithm 1, with optional momentum.

Without factors, W is drawn to its own last value instead of to LRᵀ. That is the proximal-point
method for the smooth-only problem.
"""

import numpy as np

from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, NOT_CONVERGED
from ttfill.kernels.lanes cimport LANES, dot, lane_sum, lanes, splat, vectorised
from ttfill.kernels.runtime cimport Task, check_interrupt, share_out, within

cdef enum:
    ROUGHNESS, GAP, CHANGE, NORM, SUMS

cdef enum:
    PARTS = 16  # sums are split the same way for any number of threads, so they round the same

cdef double WORK_BETWEEN_INTERRUPTS = 5e6  # matrix entries
cdef double OUT_OF_SCALE = 1e3  # in mean square: such a W, left by wild picks, is no start at all


cdef inline void add_roughness(
    Design design, const double* tile, lanes* in_vectors, double* others
) noexcept nogil:
    """Add ‖L·tile‖², as two sums. A second difference is omitted at its axis's ends."""
    cdef Py_ssize_t x, y, k, nx = design.nx, whole = max(nx - 2, 0) // LANES, up
    cdef double along = design.x_weight, across = design.y_weight, rest = 0, bend
    cdef lanes bends, here, total = splat(0)
    cdef const double* at
    for y in range(design.ny):
        up = design.tile_step if 0 < y < design.ny - 1 else 0
        for k in range(whole):
            at = tile + 1 + k * LANES
            here = 2.0 * (<lanes*>at)[0]
            bends = across * ((<lanes*>(at - up))[0] + (<lanes*>(at + up))[0] - here)
            bends += along * ((<lanes*>(at - 1))[0] + (<lanes*>(at + 1))[0] - here)
            total += bends * bends
        for x in range(1 + whole * LANES, nx - 1):
            bend = across * (tile[x - up] + tile[x + up] - 2 * tile[x])
            rest += (bend + along * (tile[x - 1] + tile[x + 1] - 2 * tile[x])) ** 2
        for k in range(min(nx, 2)):
            x = k * (nx - 1)
            rest += (across * (tile[x - up] + tile[x + up] - 2 * tile[x])) ** 2
        tile += design.tile_step
    in_vectors[0] += total
    others[0] += rest


cdef vectorised add_sums(Descent self, Py_ssize_t part, int thread) noexcept nogil:
    cdef double* sums = self.sums + part * SUMS
    cdef Py_ssize_t i, tiles = self.design.tiles, vectors = self.design.size // LANES
    cdef const lanes* new = <lanes*>self.earlier
    cdef const lanes* old = <lanes*>self.w
    cdef const lanes* target = <lanes*>self.target
    cdef lanes gap = splat(0), change = gap, norm = gap, bends = gap
    cdef double roughness = 0
    for i in range(vectors * part // PARTS, vectors * (part + 1) // PARTS):
        gap += (new[i] - target[i]) * (new[i] - target[i])
        change += (new[i] - old[i]) * (new[i] - old[i])
        norm += new[i] * new[i]
    if self.step.smoothing:
        for i in range(tiles * part // PARTS, tiles * (part + 1) // PARTS):
            add_roughness(self.design, self.earlier + self.design.origin[i], &bends, &roughness)
    sums[ROUGHNESS], sums[GAP] = roughness + lane_sum(&bends), lane_sum(&gap)
    sums[CHANGE], sums[NORM] = lane_sum(&change), lane_sum(&norm)


cdef vectorised extrapolate(Descent self, Py_ssize_t part, int thread) noexcept nogil:
    cdef Py_ssize_t i
    cdef double push = self.push
    cdef const double* w = self.w
    cdef const double* earlier = self.earlier
    cdef double* target = self.target
    for i in range(self.design.size * part // PARTS, self.design.size * (part + 1) // PARTS):
        target[i] = w[i] + push * (w[i] - earlier[i])


cdef class Descent(Compiled):
    """As a `Compiled`, it maps new picks to the new cube, starting from where it stands."""

    def __cinit__(self, WStep step not None, Factors factors):
        self.step, self.design, self.factors = step, step.design, factors
        if self.design.size % LANES or (factors is not None and factors.design is not self.design):
            raise ValueError("the step and the factors need the same, padded layout")
        self.inputs, self.outputs = self.design.picks, self.design.sources * self.design.nodes
        self.row_of, self.tile_of = self.design.order, np.arange(self.design.sources)
        self.arena = Arena()
        self.b = self.arena.doubles(self.design.picks)
        self.w = self.arena.doubles(self.design.size)
        self.earlier = self.arena.doubles(self.design.size)
        self.target = self.arena.doubles(self.design.size)
        self.sums = self.arena.doubles(PARTS * SUMS)

    def start(self, const double[::1] values not None, const double[::1] w):
        """Take the picks and the first W; None stands for each source's mean."""
        if values.shape[0] != self.inputs or (w is not None and w.shape[0] != self.design.size):
            raise ValueError("values or w has the wrong size")
        self.take(&values[0])
        if w is None:
            self.level()
        else:
            memcpy(self.w, &w[0], self.design.size * sizeof(double))

    def renumber(self, rows, Py_ssize_t inputs, sources):
        """From now on, pick i is input `rows[i]`, and output j is source `sources[j]`."""
        if len(rows) != self.design.picks or not 0 <= rows.min() <= rows.max() < inputs:
            raise ValueError("rows do not fit the picks")
        if not np.array_equal(np.sort(sources), np.arange(self.design.sources)):
            raise ValueError("sources is no permutation")
        self.row_of, self.inputs, self.tile_of = rows[self.design.order], inputs, sources

    def set_eta(self, double eta, bint revive=False):
        """`revive` is for factors that come from another η or from other picks."""
        if revive and self.factors is not None:
            self.factors.revive(eta)
        with nogil:
            self.step.set_eta(eta)
        self.streak = 0

    def iterate(self):
        """One iteration; returns a Status."""
        cdef int status
        with nogil:
            status = self.advance()
        return status

    def state(self):
        """Copies of W's storage, and of L and R if there are any."""
        w = np.array(<double[:self.design.size]>self.w)
        return w, None if self.factors is None else self.factors.arrays()

    cdef void take(self, const double* values) noexcept nogil:
        cdef Py_ssize_t pick
        for pick in range(self.design.picks):
            self.b[pick] = values[self.row_of[pick]] * self.design.weight[pick]
        self.pick_square = dot(self.b, self.b, self.design.picks)
        self.data_norm = sqrt(self.pick_square)
        self.pick_square /= self.step.mean_square_weight
        self.streak = self.iterations = 0

    cdef void level(self) noexcept nogil:
        cdef Py_ssize_t tile, pick
        cdef double total, weight
        for tile in range(self.design.tiles):
            total = weight = 0
            for pick in range(self.design.start[tile], self.design.start[tile + 1]):
                total += self.design.weight[pick] * self.b[pick]
                weight += self.design.weight[pick] * self.design.weight[pick]
            total = total / weight if weight else 0
            self.design.store(tile, &total, 0, self.w)

    cdef int attempt(self, double push) except -1 nogil:
        """Build the next W in `earlier`, its sums in `sums[:SUMS]`, and `next_objective`."""
        cdef Py_ssize_t i
        cdef int status
        if push or self.factors is None:
            self.push = push
            share_out(<Task>extrapolate, <void*>self, PARTS, self.step.threads)
        if self.factors is not None:
            self.factors.update(self.target if push else self.w, self.step.eta)
            self.factors.multiply(self.target)
        status = self.step.solve(self.target, self.b, self.sigma, self.earlier)
        share_out(<Task>add_sums, <void*>self, PARTS, self.step.threads)
        for i in range(SUMS, PARTS * SUMS):
            self.sums[i % SUMS] += self.sums[i]
        self.next_objective = objective(self)
        return status if isfinite(self.next_objective) else BROKE_DOWN

    cdef int advance(self) except -1 nogil:
        cdef double push = self.streak / (self.streak + 3.0) if self.momentum else 0
        cdef int status = self.attempt(push)
        cdef double before
        if status == DONE and push and self.next_objective > self.objective:
            self.streak = 0  # the push overshot; a plain iteration cannot raise the objective
            if self.factors is not None:
                self.factors.undo()
            status = self.attempt(0)
        if status != DONE:
            if self.factors is not None:
                self.factors.undo()
            memcpy(self.earlier, self.w, self.design.size * sizeof(double))
            return status
        self.w, self.earlier = self.earlier, self.w
        self.objective, self.misfit = self.next_objective, self.step.misfit
        self.gap = sqrt(self.sums[GAP])
        # A W that shrinks to zero is measured against the picks instead.
        self.stride = sqrt(self.sums[CHANGE])
        self.change = self.stride / sqrt(max(self.sums[NORM], 1e-6 * self.pick_square, 1e-300))
        if self.factors is not None:  # factors that grow from next to nothing do not move W yet
            before, self.penalty = self.penalty, self.factors.penalty
            if self.iterations and self.penalty > 1.1 * before:
                self.change = max(self.change, 1 - before / self.penalty)
        self.streak += 1
        self.iterations += 1
        return DONE if self.change <= self.tolerance else NOT_CONVERGED

    cdef int compute(self, const double* values, double* cube) except -1 nogil:
        cdef int status = NOT_CONVERGED
        cdef double work = 0
        cdef Py_ssize_t source
        self.take(values)
        if not self.pick_square < 1e100:
            return BROKE_DOWN
        if self.factors is None:
            self.level()  # what the picks leave open must not depend on earlier calls
        elif dot(self.w, self.w, self.design.size) / self.design.size > (
            OUT_OF_SCALE * self.pick_square / self.design.picks
        ):
            self.level()
            self.factors.forget()
        while status == NOT_CONVERGED and self.iterations < self.max_iterations:
            if self.iterations == 1 and self.factors is not None:
                self.factors.revive(self.step.eta)  # W reflects the new picks after one iteration
            status = self.advance()
            work += self.design.size
            if work > WORK_BETWEEN_INTERRUPTS:
                work = check_interrupt()
        if status <= NOT_CONVERGED:
            for source in range(self.design.sources):
                self.design.load(
                    self.tile_of[source], self.w, 1, cube + source * self.design.nodes, 1
                )
        return status


cdef double objective(Descent self) noexcept nogil:
    cdef double total = self.step.smoothing * self.sums[ROUGHNESS] / 2
    total += self.step.held_lam * self.step.misfit * self.step.misfit / 2
    if self.factors is not None:
        total += self.factors.penalty + self.sums[GAP] / (2 * self.step.eta)
    return total


cdef class GridReading(Compiled):
    """Each output is the sum of a row of `taps`, times the cube at that row of `cells`."""

    def __cinit__(self, Compiled to_cube not None, cells, taps):
        self.to_cube, self.cells, self.taps = to_cube, cells, taps
        self.inputs, self.outputs, self.cube = to_cube.inputs, len(cells), np.empty(to_cube.outputs)
        if cells.shape != taps.shape or not within(cells.ravel(), to_cube.outputs):
            raise ValueError("the cells and the taps do not fit the cube")

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        cdef int status = self.to_cube.compute(x, &self.cube[0])
        cdef Py_ssize_t i, k
        self.iterations = self.to_cube.iterations
        if status <= NOT_CONVERGED:
            for i in range(self.outputs):
                out[i] = 0
                for k in range(self.taps.shape[1]):
                    out[i] += self.taps[i, k] * self.cube[self.cells[i, k]]
        return status
