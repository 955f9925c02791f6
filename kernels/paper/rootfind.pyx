"""The multiplier λ at which a falling misfit meets σ."""

from libc.math cimport INFINITY, fabs, sqrt

ctypedef struct Spectrum:
    const double* gap
    const double* gain
    Py_ssize_t size

cdef double TOLERANCE = 1e-11
cdef int MOST_STEPS = 100


cdef double find_multiplier(
    Misfit misfit, void* context, double sigma, double guess, double limit
) except -1 nogil:
    """The smallest λ in [0, limit] with misfit(λ) ≤ σ, or `limit` if there is none.

    Newton's method runs on 1/misfit − 1/σ, which is concave and nearly linear, inside a bracket
    that catches steps spoilt by rounding. The last call of `misfit` is at the λ returned.
    """
    cdef double[2] value
    cdef double lam = min(guess, limit), low = -1, high = INFINITY, error, proposal
    cdef bint slope = True
    cdef int step
    for step in range(MOST_STEPS):
        misfit(context, lam, slope, value)
        error = value[0] / sigma - 1
        if error > 0:
            low = lam
        else:
            high = lam
        if fabs(error) <= TOLERANCE or high == 0 or low == limit or step == MOST_STEPS - 1:
            break
        if high - low <= 1e-14 * low:
            break
        proposal = lam - error * value[0] / value[1] if value[1] < 0 else -INFINITY
        if low < 0:
            lam = max(proposal, 0)
        elif low < proposal < high:
            lam = min(proposal, limit)
        else:
            lam = limit if high == INFINITY else (low + high) / 2
        # This close, the next step is expected to land; if not, the old slope is still good.
        slope = not slope or fabs(error) > 1e-5
    return lam


cdef int diagonal_misfit(void* context, double lam, bint slope, double* value) except -1 nogil:
    cdef Spectrum* spectrum = <Spectrum*>context
    cdef double damping, term, square = 0, fall = 0
    cdef Py_ssize_t i
    for i in range(spectrum.size):
        damping = 1 / (1 + lam * spectrum.gain[i])
        term = (spectrum.gap[i] * damping) ** 2
        square += term
        fall += term * spectrum.gain[i] * damping
    value[0] = sqrt(square)
    value[1] = -fall / value[0]
    return 0


cdef double diagonal_multiplier(
    const double* gap, const double* gain, Py_ssize_t size, double sigma, double guess, double limit
) noexcept nogil:
    """`find_multiplier` for the misfit ‖gap / (1 + λ·gain)‖."""
    cdef Spectrum spectrum = Spectrum(gap, gain, size)
    return find_multiplier(diagonal_misfit, &spectrum, sigma, guess, limit) if sigma else limit


def multiplier(
    const double[::1] gap not None, const double[::1] gain not None,
    double sigma, double guess, double limit,
):
    if gap.shape[0] != gain.shape[0]:
        raise ValueError("gap and gain differ in size")
    with nogil:
        guess = diagonal_multiplier(&gap[0], &gain[0], gap.shape[0], sigma, guess, limit)
    return guess
