cdef int fork_count() noexcept nogil
cdef int team(int threads) noexcept nogil
cdef int check_interrupt() except -1 nogil


cdef class Arena:
    cdef list blocks
    cdef double* doubles(self, Py_ssize_t count) except NULL
