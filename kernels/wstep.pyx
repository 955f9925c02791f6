"""The W step: minimise ‖Lw‖²/2γ + ‖w − d‖²/2η subject to ‖Aw − b‖ ≤ σ.

With M = LᵀL/γ + I/η the answer is w(λ) = (M + λAᵀA)⁻¹(d/η + λAᵀb) at the smallest λ that meets
the constraint. The search for λ is shared; the W steps differ in how they get w(λ).
"""

import numpy as np

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy

from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, UNREACHABLE
from ttfill.kernels.lanes cimport dot
from ttfill.kernels.rootfind cimport find_multiplier
from ttfill.kernels.teams cimport team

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
