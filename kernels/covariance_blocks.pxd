cdef class Terms:
    cdef const double[:, ::1] pool
    cdef const Py_ssize_t[:, :, ::1] factors
    cdef const double[:, ::1] features
    cdef const double[:, ::1] column_features
    cdef const Py_ssize_t[:, ::1] spans
    cdef readonly Py_ssize_t terms, rows, columns
