from libc.stdint cimport int32_t, int64_t


cdef class Nodes:
    cdef Py_ssize_t count
    cdef Py_ssize_t slots
    cdef int64_t* key  # of the node in each slot, or 0
    cdef int32_t* number


cdef class RayMatrix:
    cdef Nodes table
    cdef readonly Py_ssize_t rays
    cdef Py_ssize_t[::1] start  # of each ray's entries
    cdef Py_ssize_t capacity
    cdef int32_t* node
    cdef double* weight
    cdef readonly object variance


# Both take the rays from `first` up to `end`.
cdef void back_project(
    RayMatrix self, Py_ssize_t first, Py_ssize_t end, const double* x, double* slowness
) noexcept nogil
cdef void add_delays(
    RayMatrix self, Py_ssize_t first, Py_ssize_t end, const double* slowness, double* out
) noexcept nogil
