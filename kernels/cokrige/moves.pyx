"""How the sources have moved since a prepared solver's first residuals y₀.

New residuals are taken for a·y₀, plus a change. The change is fitted by the same Gaussian process,
but with a free constant and a small move for each source. Those are taken off before a solve, and
put back after it. So the first residuals keep the answer of the fit, whose sources are held.

If that fit relocated the sources, y₀ holds the delays of its moves. a times those is taken off too.
"""

import numpy as np

from libc.math cimport NAN, isnan

from ttfill.kernels.lanes cimport dot

cdef enum:
    UNKNOWNS = 4  # of a source: its origin time, and its move along three axes

cdef double CHANCE = 5  # moves trade off with the field, so noise gives them more than their share


cdef class Moves:
    """For the values in `merging`, which holds the first ones now.

    Parameters
    ----------
    blocks, prior
        The inverses of a covariance that gives each unknown of a source that much more variance.
    noise, first_constant
        Each pair's variance, and the mean that was taken off the first values.
    slopes, query_slopes : (pairs, 4) and (queries, 4)
        The delay that a unit of each unknown gives.
    delays, query_delays
        Those of the fit's own moves, which the first values have had taken off.
    """

    def __cinit__(
        self, Merging merging not None, Inverses blocks not None, prior, noise,
        double first_constant, slopes, query_slopes, delays, query_delays,
    ):
        self.delays, self.query_delays = delays, query_delays
        self.merging, self.blocks, self.prior, self.noise = merging, blocks, prior, noise
        self.first_constant, self.slopes, self.query_slopes = first_constant, slopes, query_slopes
        if not (
            merging.pairs == blocks.picks == len(noise) == len(slopes) == len(delays)
            and len(query_slopes) == len(query_delays)
            and len(prior) == slopes.shape[1] == query_slopes.shape[1] == UNKNOWNS
        ):
            raise ValueError("the blocks and the slopes do not fit the pairs")
        self.first, self.first_extra = np.array([merging.mean, merging.outlier_noise])
        self.move, self.sums = np.zeros((2, len(merging.polish.source_shift), UNKNOWNS))
        self.extra, self.rest = np.zeros((2, merging.pairs))

    cdef void find(self) noexcept nogil:
        """Leaves the values less the moves' delays in `rest`, and their mean in `constant`."""
        cdef const Py_ssize_t* source = &self.merging.polish.source[0]
        cdef const double* mean = &self.merging.mean[0]
        cdef Py_ssize_t i, k
        cdef double share
        self.take_off_first_moves()
        for i in range(self.merging.pairs):
            self.rest[i] -= self.scale * self.first[i]
        self.merging.centre(&self.rest[0], NAN)
        self.constant = self.scale * self.first_constant + self.merging.polish.constant
        fit_change(self)
        share = significant_share(self)
        for i in range(self.move.shape[0]):
            for k in range(UNKNOWNS):
                self.move[i, k] *= share
        for i in range(self.merging.pairs):
            self.rest[i] = mean[i] - self.scale * self.delays[i]
            self.rest[i] -= self.delay(source[i], &self.slopes[i, 0])

    cdef void take_off_first_moves(self) noexcept nogil:
        """Find the `scale` a, and leave the values less that much of the `delays` in `rest`."""
        cdef Py_ssize_t i
        for i in range(self.merging.pairs):  # an outlier of either set spoils their difference
            self.extra[i] = max(self.merging.extra[i], self.first_extra[i])
        self.scale = scale_of_first(self)
        for i in range(self.merging.pairs):
            self.rest[i] = self.merging.mean[i] - self.scale * self.delays[i]

    cdef double delay(self, Py_ssize_t source, const double* slopes) noexcept nogil:
        """That of a source's move, along a ray with these slopes. -1 stands for a new source."""
        return dot(&self.move[source, 0], slopes, UNKNOWNS) if source >= 0 else 0


cdef double scale_of_first(Moves self) noexcept nogil:
    """The a, by weighted least squares with a free constant for each source.

    Only the Earth's part of y₀ has a say, since the caller may have made the fit's moves.
    """
    cdef const double* mean = &self.merging.mean[0]
    cdef double weight, old, product = 0, square = 0
    cdef double* sums
    cdef Py_ssize_t i
    self.sums[:, :] = 0
    for i in range(self.merging.pairs):
        if not isnan(mean[i]):
            sums, weight = &self.sums[self.merging.polish.source[i], 0], weight_of(self, i)
            sums[0] += weight
            sums[1] += weight * self.first[i]
            sums[2] += weight * mean[i]
            sums[3] += weight * self.delays[i]
    for i in range(self.merging.pairs):
        if not isnan(mean[i]):
            sums, weight = &self.sums[self.merging.polish.source[i], 0], weight_of(self, i)
            old = self.first[i] - sums[1] / sums[0]
            product += weight * old * (mean[i] - sums[2] / sums[0])
            square += weight * old * (old + self.delays[i] - sums[3] / sums[0])
    return product / square if square > 1 else 0  # 1 is the noise of a single pick


cdef void fit_change(Moves self) noexcept nogil:
    """Each source's move is its median shift, plus its posterior mean ΛGᵀK⁻¹(change)."""
    cdef Py_ssize_t at, i, k
    self.blocks.solve(&self.merging.value[0], &self.extra[0])
    self.move[:, :] = 0
    for i in range(self.move.shape[0]):
        self.move[i, 0] = self.merging.polish.source_shift[i]
    for at in range(self.merging.pairs):
        i = self.blocks.member[at]
        for k in range(UNKNOWNS):
            self.move[self.merging.polish.source[i], k] += (
                self.prior[k] * self.slopes[i, k] * self.blocks.weights[at]
            )


cdef double significant_share(Moves self) noexcept nogil:
    """The share of the moves to keep: none if noise could explain them, and soon all if not.

    Noise puts about as much into each of the sources' unknowns as into any other direction.
    """
    cdef Py_ssize_t at, i, used = 0, sources = 0
    cdef double delay, moved = 0, noise = 0
    for at in range(self.merging.pairs):
        i = self.blocks.member[at]
        delay = self.delay(self.merging.polish.source[i], &self.slopes[i, 0])
        moved += weight_of(self, i) * delay * delay
        noise += self.noise[i] * self.blocks.weights[at] * self.blocks.weights[at]
        used += weight_of(self, i) > 0
    for i in range(self.sums.shape[0]):
        sources += self.sums[i, 0] > 0
    noise *= CHANCE * UNKNOWNS * sources / max(used - UNKNOWNS * sources, sources, 1)
    return 1 - (noise / moved) ** 2 if moved > noise else 0


cdef inline double weight_of(Moves self, Py_ssize_t pair) noexcept nogil:
    return 1 / (self.noise[pair] + self.extra[pair])
