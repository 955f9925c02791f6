# Does item `index` of some work. `thread` is below the number of threads that was asked for.
ctypedef void (*Task)(void* work, Py_ssize_t index, int thread) noexcept nogil

cdef int team(int threads) noexcept nogil
cdef void share_out(Task task, void* work, Py_ssize_t count, int threads) noexcept nogil
