"""The weights K⁻¹y of all the picks at once, by preconditioned conjugate gradients.

The preconditioner is Vecchia's approximation K⁻¹ ≈ Σ UᵀU, in blocks. The picks' density is a
product over blocks, each given all the blocks before it. Giving each only its closest forerunners
makes its U narrow. Reading U is most of the work, so it is read once for both products, and kept in
16 bits where the picks' covariance allowed single precision.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int16_t
from libc.string cimport memcpy, memset

from ttfill.kernels.block_inverses cimport Block, Work, clean, clean_transposed, gather
from ttfill.kernels.compiled cimport BROKE_DOWN, DONE, NOT_CONVERGED
from ttfill.kernels.lanes cimport ceil_div, dot, vectorised
from ttfill.kernels.runtime cimport Task, check_interrupt, share_out, team, within

cdef enum:
    BAND = 4   # rows
    SPAN = 16  # columns

ctypedef fused entry:
    int16_t
    double


cdef inline void add_band(
    const entry* band, const double* squares, Py_ssize_t spans, const floating* x, floating* image
) noexcept nogil:
    """image += Σ u (u·x) over the rows of a band."""
    cdef floating[BAND][SPAN] sums
    cdef floating[BAND] weight
    cdef floating total
    cdef Py_ssize_t i, j, k, width = spans * SPAN
    for i in range(BAND):
        weight[i] = 0
        for k in range(SPAN):
            sums[i][k] = 0
    for j in range(spans):
        for i in range(BAND):
            for k in range(SPAN):
                sums[i][k] += band[i * width + j * SPAN + k] * x[j * SPAN + k]
    for i in range(BAND):
        for k in range(SPAN):
            weight[i] += sums[i][k]
        weight[i] *= squares[i]
    for j in range(width):
        total = image[j]
        for i in range(BAND):
            total += weight[i] * band[i * width + j]
        image[j] = total


cdef inline void add_bands(
    Link* link, const entry* rows, const double* x, floating* given
) noexcept nogil:
    cdef floating* image = <floating*>link.image
    cdef Py_ssize_t j, band
    for j in range(link.size):
        given[j], image[j] = x[link.picks[j]], 0
    for band in range(link.bands):
        add_band(rows, link.squares + band * BAND, link.spans, given, image)
        rows += link.spans * BAND * SPAN


cdef vectorised multiply_link(Preconditioner self, Py_ssize_t index, int thread) noexcept nogil:
    cdef Link* link = &self.links[index]
    if link.single:
        add_bands(link, <int16_t*>link.rows, self.x, <float*>link.given)
    else:
        add_bands(link, <double*>link.rows, self.x, <double*>link.given)


cdef class Rows:
    """The `rows` of U for one block, whose columns are these `picks`."""

    def __cinit__(self, const Py_ssize_t[::1] picks not None, rows):
        cdef bint single = rows.dtype == np.float32
        cdef Py_ssize_t own = len(rows), size = len(picks)
        cdef Py_ssize_t bands = ceil_div(own, BAND), spans = ceil_div(size, SPAN)
        cdef const unsigned char[::1] entries
        cdef double[:, ::1] vectors = np.zeros((2, spans * SPAN))
        cdef double[::1] squares = np.zeros(bands * BAND)
        unit = np.abs(rows).max(axis=1) / 32767 if single else np.ones(own)
        padded = np.zeros((bands * BAND, spans * SPAN), np.int16 if single else float)
        padded[:own, :size] = np.rint(rows / unit[:, None]) if single else rows
        np.square(unit, out=np.asarray(squares)[:own], dtype=float)
        entries = padded.ravel().view(np.uint8)
        self.link = Link(
            &picks[0], size, bands, spans, single, &entries[0], &squares[0], &vectors[0, 0],
            &vectors[1, 0],
        )
        self.picks, self.kept = picks, (entries, squares, vectors)
        self.diagonal = np.einsum("ij,ij->j", rows, rows)


cdef class Preconditioner:
    """From the `Rows` of each block. `diagonal` is that of the approximate K⁻¹."""

    def __cinit__(self, Py_ssize_t size, blocks, int threads):
        cdef Rows rows
        self.size, self.threads, self.blocks = size, team(threads), list(blocks)
        self.arena, self.diagonal = Arena(), np.zeros(size)
        self.links = <Link*>self.arena.doubles(len(self.blocks) * ceil_div(sizeof(Link), 8))
        for rows in self.blocks:
            if rows is None or not within(rows.picks, size):
                raise ValueError("a block does not fit the picks")
            self.diagonal[rows.picks] += rows.diagonal
            self.links[self.count] = rows.link
            self.count += 1

    cdef void apply(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t index, j
        cdef Link* link
        self.x = x
        share_out(<Task>multiply_link, <void*>self, self.count, self.threads)
        memset(out, 0, self.size * sizeof(double))
        for index in range(self.count):
            link = &self.links[index]
            for j in range(link.size):
                out[link.picks[j]] += (
                    (<float*>link.image)[j] if link.single else (<double*>link.image)[j]
                )


cdef double PICKS_BETWEEN_INTERRUPTS = 5e5
cdef Py_ssize_t MOST_CHANGED = 10  # each costs about an iteration, and a new set-up about a hundred
cdef double WORN = 3  # steps this many times as long as x have rounded about as one product does
cdef double WILD = 1e6  # a factor on one pick's variance that the iterations could not make up for


cdef class ExactForm(Form):
    """Each solve starts from the last weights. It needs a preconditioner first, through `use`.

    Parameters
    ----------
    among, to_others
        The covariance among the picks, and from them to the other pairs or None.
    noise
        Each pick's variance, without any extra.
    blocks
        Blocks that hold each pick once. They may be None if no pick will sit out.
    tolerance, max_iterations
        The tolerance is on the residual, in the norm of K⁻¹ and relative to the values.

    Attributes
    ----------
    watch : None, or a function that is told that `change` in each iteration, and says when to stop
    """

    def __cinit__(
        self, Product among not None, Product to_others, noise, Inverses blocks, double tolerance,
        Py_ssize_t max_iterations,
    ):
        self.among, self.to_others, self.plain_noise, self.blocks = among, to_others, noise, blocks
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.picks = among.inputs
        self.size = self.picks + (0 if to_others is None else to_others.outputs)
        if not self.picks == among.outputs == len(noise) == (to_others or among).inputs:
            raise ValueError("the products and the noise do not fit together")
        self.x, self.r, self.z, self.p, self.q, self.y, self.noise = np.zeros((7, self.picks))
        self.mean, self.slope, self.filled = np.zeros((3, self.picks))

    def use(self, Preconditioner preconditioner not None, extra):
        """Take a preconditioner, which was made for this extra noise."""
        if not self.picks == preconditioner.size == len(extra):
            raise ValueError("the preconditioner does not fit the picks")
        self.preconditioner, self.first_extra = preconditioner, extra.copy()
        self.variance = np.maximum(1 / preconditioner.diagonal - extra, self.plain_noise)

    @property
    def weights(self):
        self.wear = INFINITY  # the caller may write to them
        return np.asarray(self.x)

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
        while not finished(self):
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


cdef int finished(ExactForm self) except -1 nogil:
    if self.watch is None:
        return not (self.change > self.tolerance and self.iterations < self.max_iterations)
    with gil:
        return self.watch(change=self.change)


cdef void begin(ExactForm self, const double* values, const double* extra) noexcept nogil:
    cdef Py_ssize_t i
    self.extra, self.gaps = extra, False
    for i in range(self.picks):
        self.y[i], self.noise[i] = values[i], self.plain_noise[i] + extra[i]
        if extra[i] == INFINITY:
            self.x[i], self.gaps, self.wear = 0, True, INFINITY
    if not self.wear <= WORN * sqrt(dot(&self.x[0], &self.x[0], self.picks)):
        multiply(self, &self.x[0], &self.mean[0])
        self.wear = 0
    for i in range(self.picks):
        self.r[i] = values[i] - with_noise(self, i, self.mean[i], self.x[i])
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
    self.wear += abs(step) * sqrt(dot(&self.p[0], &self.p[0], self.picks))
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
        self.q[i] = with_noise(self, i, signal[i], x[i])


cdef inline double with_noise(ExactForm self, Py_ssize_t i, double signal, double x) noexcept nogil:
    return 0 if self.extra[i] == INFINITY else signal + self.noise[i] * x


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
