cdef class Curvature:
    cdef double[:, ::1] steps
    cdef double[:, ::1] changes  # of the gradient, over each step
    cdef double[::1] products    # of each step with its change
    cdef double[::1] alphas
    cdef Py_ssize_t pushed
