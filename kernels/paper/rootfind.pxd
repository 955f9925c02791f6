# Stores the misfit at λ in value[0] and, if `slope`, its derivative in value[1].
ctypedef int (*Misfit)(void* context, double lam, bint slope, double* value) except -1 nogil

cdef double find_multiplier(
    Misfit misfit, void* context, double sigma, double guess, double limit
) except -1 nogil

cdef double diagonal_multiplier(
    const double* gap, const double* gain, Py_ssize_t size, double sigma, double guess, double limit
) noexcept nogil
