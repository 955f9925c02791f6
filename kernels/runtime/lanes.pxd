# A `lanes` holds one number from each of LANES independent problems, usually sources. Cython
# takes it for a wide float and the C compiler for a vector, so a kernel reads as scalar code and
# runs on all lanes. Arithmetic may mix lanes and doubles; assigning a double needs `splat`.
#
# A function that returns `vectorised` returns nothing, and is compiled once per instruction set.
# Two rules keep clang happy: a .pxd declares such a function as plain `void`, and its own body
# passes `lanes` to helpers by pointer only. The helpers may pass them among themselves by value.

cdef extern from "lanes.h" nogil:
    enum:
        LANES "TTFILL_LANES"
    ctypedef long double lanes "ttfill_lanes"
    ctypedef long double singles "ttfill_singles"  # twice as many, in single precision
    ctypedef void vectorised "ttfill_vectorised"
    lanes splat "ttfill_splat"(double value)
    singles zero_singles "ttfill_zero_singles"()
    lanes gather "ttfill_gather"(double** rows, Py_ssize_t at)  # from a row for each lane
    void prefetch "ttfill_prefetch"(const void* address)


cdef inline double lane_sum(const lanes* value) noexcept nogil:
    cdef double total = 0
    cdef int lane
    for lane in range(LANES):
        total += (<const double*>value)[lane]
    return total


cdef inline Py_ssize_t ceil_div(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    return (count + size - 1) // size


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Σ a·b in four chains, since the compiler may not reorder a sum by itself."""
    cdef const lanes* u = <const lanes*>a
    cdef const lanes* v = <const lanes*>b
    cdef lanes s0 = splat(0), s1 = s0, s2 = s0, s3 = s0
    cdef Py_ssize_t i = 0, whole = n // LANES
    cdef double tail = 0
    while i + 4 <= whole:
        s0 += u[i] * v[i]
        s1 += u[i + 1] * v[i + 1]
        s2 += u[i + 2] * v[i + 2]
        s3 += u[i + 3] * v[i + 3]
        i += 4
    while i < whole:
        s0 += u[i] * v[i]
        i += 1
    for i in range(whole * LANES, n):
        tail += a[i] * b[i]
    s0 = (s0 + s1) + (s2 + s3)
    return lane_sum(&s0) + tail
