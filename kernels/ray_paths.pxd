from libc.stdint cimport int32_t, int64_t


cdef class Paths:
    cdef readonly Py_ssize_t rays, entries, nodes
    cdef Py_ssize_t capacity
    cdef Py_ssize_t[::1] start  # of each ray's entries
    cdef int64_t* key           # each entry's node, as its lattice and its place on it
    cdef double* weight
    cdef int64_t[::1] slot_key  # a hash table from keys to the nodes' own numbers
    cdef int32_t[::1] slot_node
