cdef int fork_count() noexcept nogil
cdef int check_interrupt() except -1 nogil


cdef class Arena:
    cdef list blocks
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef double* unset(self, Py_ssize_t count) except NULL


cdef inline bint within(const Py_ssize_t[:] indices, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        if not 0 <= indices[i] < size:
            return False
    return True


# Does item `index` of some work. `thread` is below the number of threads that was asked for.
ctypedef void (*Task)(void* work, Py_ssize_t index, int thread) noexcept nogil

cdef int team(int threads) noexcept nogil
cdef void share_out(Task task, void* work, Py_ssize_t count, int threads) noexcept nogil
