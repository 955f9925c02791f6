"""The weights K⁻¹y of all the picks at once, by preconditioned conjugate gradients."""

import numpy as np

from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memcpy, memset

from ttfill.kernels.block_inverses cimport Block, Work, clean, clean_transposed, gather
from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, NOT_CONVERGED
from ttfill.kernels.lanes cimport dot
from ttfill.kernels.runtime cimport check_interrupt
from ttfill.kernels.teams cimport Task, share_out

cdef double PICKS_BETWEEN_INTERRUPTS = 5e5
cdef Py_ssize_t MOST_CHANGED = 10
cdef double WILD = 1e6  # a factor on one pick's variance that the iterations could not make up for


cdef class ExactForm(Form):
    """Each solve starts from the last weights. `change` is the residual's relative size.

    `noise` is that without any outlier's extra. `to_others` may be None. If picks are to sit
    out, it needs `blocks` that hold each pick once.
    """

    def __cinit__(
        self, Product among not None, Product to_others, noise, Preconditioner preconditioner, extra
    ):
        self.among, self.to_others, self.plain_noise = among, to_others, noise
        self.picks = among.inputs
        self.size = self.picks + (0 if to_others is None else to_others.outputs)
        if not self.picks == among.outputs == len(noise) == (to_others or among).inputs:
            raise ValueError("the products and the noise do not fit together")
        self.x, self.r, self.z, self.p, self.q, self.y, self.noise = np.zeros((7, self.picks))
        self.mean, self.slope, self.filled = np.zeros((3, self.picks))
        self.use(preconditioner, extra)

    def use(self, Preconditioner preconditioner not None, extra):
        """Take a preconditioner, which was made for this extra noise."""
        if not self.picks == preconditioner.size == len(extra):
            raise ValueError("the preconditioner does not fit the picks")
        self.preconditioner, self.first_extra = preconditioner, extra.copy()
        self.variance = np.maximum(1 / preconditioner.diagonal - extra, self.plain_noise)

    @property
    def weights(self):
        return np.asarray(self.x)

    def start(self, const double[::1] values not None):
        """Begin a solve that the caller takes through `iterate`."""
        if len(values) != self.picks:
            raise ValueError("values has the wrong length")
        with nogil:
            begin(self, &values[0], &self.first_extra[0])

    def iterate(self):
        with nogil:
            advance(self)

    cdef bint suits(self, const double* extra) noexcept nogil:
        """Each pick whose weight is far from the preconditioner's costs iterations."""
        cdef Py_ssize_t i, changed = 0
        cdef double ratio
        for i in range(self.picks):
            ratio = (self.variance[i] + extra[i]) / (self.variance[i] + self.first_extra[i])
            changed += not 0.5 < ratio < 2
            if not 1 / WILD < ratio < WILD:
                return False
        return changed <= MOST_CHANGED

    cdef int solve(self, const double* values, const double* extra, double* field) except -1 nogil:
        cdef double work = 0
        begin(self, values, extra)
        self.iterations = 0
        while self.change > self.tolerance and self.iterations < self.max_iterations:
            advance(self)
            self.iterations += 1
            work += self.picks
            if work > PICKS_BETWEEN_INTERRUPTS:
                check_interrupt()
                work = 0
        if not isfinite(self.change):
            return BROKE_DOWN
        memcpy(field, &self.mean[0], self.picks * sizeof(double))
        if self.to_others is not None:
            memset(field + self.picks, 0, self.to_others.outputs * sizeof(double))
            self.to_others.add(&self.x[0], field + self.picks)
        return DONE if self.change <= self.tolerance else NOT_CONVERGED


cdef void begin(ExactForm self, const double* values, const double* extra) noexcept nogil:
    cdef Py_ssize_t i
    self.extra, self.gaps = extra, False
    for i in range(self.picks):
        self.y[i], self.noise[i] = values[i], self.plain_noise[i] + extra[i]
        if extra[i] == INFINITY:
            self.x[i], self.gaps = 0, True
    multiply(self, &self.x[0], &self.mean[0])
    for i in range(self.picks):
        self.r[i] = values[i] - self.q[i]
    if not explained(self) > 0:  # no weights at all are the better start
        for i in range(self.picks):
            self.x[i], self.mean[i], self.r[i] = 0, 0, values[i]
    precondition(self)
    for i in range(self.picks):
        self.p[i] = self.z[i]


cdef void advance(ExactForm self) noexcept nogil:
    cdef Py_ssize_t i
    cdef double step, before = self.square
    multiply(self, &self.p[0], &self.slope[0])
    step = before / dot(&self.p[0], &self.q[0], self.picks)
    for i in range(self.picks):
        self.x[i] += step * self.p[i]
        self.mean[i] += step * self.slope[i]
        self.r[i] -= step * self.q[i]
    precondition(self)
    for i in range(self.picks):
        self.p[i] = self.z[i] + self.square / before * self.p[i]


cdef void multiply(ExactForm self, const double* x, double* signal) noexcept nogil:
    """q = Kx, and `signal` is that without the noise's share."""
    cdef Py_ssize_t i
    memset(signal, 0, self.picks * sizeof(double))
    self.among.add(x, signal)
    for i in range(self.picks):
        self.q[i] = 0 if self.extra[i] == INFINITY else signal[i] + self.noise[i] * x[i]


cdef void fill_gaps(ExactForm self, Py_ssize_t index, int thread) noexcept nogil:
    """filled = Tr: picks that are not in use get what the others in their block predict."""
    cdef Block* block = &self.blocks.blocks[index]
    cdef Work* work = &self.blocks.work[thread]
    cdef Py_ssize_t i
    gather(block, &self.r[0], self.extra, work)
    clean(block, work)
    for i in range(block.size):
        self.filled[block.picks[i]] = (
            work.cleaned[i] if work.extra[i] == INFINITY else work.values[i]
        )


cdef void empty_gaps(ExactForm self, Py_ssize_t index, int thread) noexcept nogil:
    """z = Tᵀz."""
    cdef Block* block = &self.blocks.blocks[index]
    cdef Work* work = &self.blocks.work[thread]
    cdef Py_ssize_t i
    gather(block, &self.z[0], self.extra, work)
    for i in range(block.size):
        if work.extra[i] == INFINITY:
            self.z[block.picks[i]] = 0
        else:
            work.values[i] = 0
    clean_transposed(block, work)
    for i in range(block.size):
        self.z[block.picks[i]] += work.cleaned[i]


cdef void precondition(ExactForm self) noexcept nogil:
    """z ≈ K⁻¹r, with `square` = r·z and `change` to match.

    For the picks in use, the inverse is TᵀK⁻¹T if T predicts the others from them. A rough T
    spoils that only in the second order, so the preconditioner need not be made again.
    """
    if self.gaps:
        share_out(<Task>fill_gaps, <void*>self, self.blocks.count, self.blocks.threads)
        self.preconditioner.apply(&self.filled[0], &self.z[0])
        share_out(<Task>empty_gaps, <void*>self, self.blocks.count, self.blocks.threads)
    else:
        self.preconditioner.apply(&self.r[0], &self.z[0])
    self.square = dot(&self.r[0], &self.z[0], self.picks)
    self.change = sqrt(abs(self.square / (explained(self) + self.square))) if self.square else 0


cdef double explained(ExactForm self) noexcept nogil:
    """yᵀK⁻¹y less rᵀK⁻¹r."""
    return dot(&self.x[0], &self.y[0], self.picks) + dot(&self.x[0], &self.r[0], self.picks)
