"""One term of the covariance times a vector, without the picks × picks matrix.

The vector is scattered into a table X of sources and receivers. The term is then Ks X Kr, gathered
at the outputs. X is sparse, and only the gathered entries are computed.
"""

from cython.parallel cimport prange
from libc.string cimport memset

from ttfill.kernels.compiled cimport DONE
from ttfill.kernels.lanes cimport dot, vectorised
from ttfill.kernels.runtime cimport team


cdef class Side:
    """The sources or the receivers of a term, as classes, and the table between the classes.

    The table is (in, out) for sources and (out, in) for receivers. Without one, a class is
    correlated with itself alone.
    """

    def __cinit__(self, inward, outward, table, Py_ssize_t classes_in, Py_ssize_t classes_out):
        self.inward, self.outward, self.identity = inward, outward, table is None
        self.classes_in, self.classes_out = classes_in, classes_out
        if table is not None:
            self.table = table
        if not (
            0 <= inward.min() <= inward.max() < classes_in
            and -self.identity <= outward.min() <= outward.max() < classes_out
            and (table is not None or classes_in == classes_out)
            and (table is None or table.size == classes_in * classes_out)
        ):
            raise ValueError("the classes and the table do not fit together")


cdef vectorised mix_sources(Side source, const double* x, double* row) noexcept nogil:
    """row = Σ x[a]·table[a], four nonzero entries a pass."""
    cdef const double* table = &source.table[0, 0]
    cdef Py_ssize_t[4] at
    cdef double[4] by
    cdef Py_ssize_t a, j, k, held = 0, size = source.classes_out
    memset(row, 0, size * sizeof(double))
    for a in range(source.classes_in):
        at[held], by[held] = a * size, x[a]
        held += x[a] != 0
        if held == 4 or (held and a == source.classes_in - 1):
            for k in range(held, 4):
                at[k], by[k] = 0, 0
            for j in range(size):
                row[j] += (by[0] * table[at[0] + j] + by[1] * table[at[1] + j]) + (
                    by[2] * table[at[2] + j] + by[3] * table[at[3] + j]
                )
            held = 0


cdef vectorised gather(
    SeparableProduct self, const double* mixed, const double* g, Py_ssize_t first, Py_ssize_t end,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i, a, b, size = self.receiver.classes_in
    cdef double value
    for i in range(first, end):
        a, b = self.source.outward[i], self.receiver.outward[i]
        if a >= 0 and b >= 0:
            if self.receiver.identity:
                value = mixed[a * size + b]
            else:
                value = dot(mixed + a * size, &self.receiver.table[0, 0] + b * size, size)
            out[i] += self.scale * value * (g[i] if g else 1)


cdef class SeparableProduct(Compiled):
    """Adds scale · Σ over features of diag(g) (Ks ⊗ Kr) diag(f) x to the output.

    `scratch` has two rows of (receivers in) × (the more of sources in and out), and may be shared.
    """

    def __cinit__(
        self, Side source not None, Side receiver not None, double scale,
        const double[:, ::1] features_in not None, const double[:, ::1] features_out not None,
        double[:, ::1] scratch not None, int threads,
    ):
        self.source, self.receiver, self.scale, self.threads = source, receiver, scale, threads
        self.features_in, self.features_out, self.scratch = features_in, features_out, scratch
        self.inputs, self.outputs = source.inward.shape[0], source.outward.shape[0]
        if not (
            receiver.inward.shape[0] == features_in.shape[1] == self.inputs
            and receiver.outward.shape[0] == features_out.shape[1] == self.outputs
            and features_in.shape[0] == features_out.shape[0]
            and scratch.shape[0] == 2
            and scratch.shape[1] >= receiver.classes_in * max(source.classes_in, source.classes_out)
        ):
            raise ValueError("the sides, the features and the scratch do not fit together")

    cdef int compute(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t k
        if not self.features_in.shape[0]:
            self.add(x, NULL, NULL, out)
        for k in range(self.features_in.shape[0]):
            self.add(x, &self.features_in[k, 0], &self.features_out[k, 0], out)
        return DONE

    cdef void add(
        self, const double* x, const double* f, const double* g, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, a, b, part, threads = team(self.threads)
        cdef Py_ssize_t sources = self.source.classes_in, mixed = self.source.classes_out
        cdef Py_ssize_t receivers = self.receiver.classes_in
        cdef Py_ssize_t source_step = receivers if self.source.identity else 1
        cdef Py_ssize_t receiver_step = 1 if self.source.identity else sources
        cdef double* table = &self.scratch[0, 0]
        cdef double* rows = &self.scratch[1, 0]
        memset(table, 0, sources * receivers * sizeof(double))
        for i in range(self.inputs):
            a, b = self.source.inward[i], self.receiver.inward[i]
            table[a * source_step + b * receiver_step] += x[i] * (f[i] if f else 1)
        if not self.source.identity:
            for b in prange(receivers, num_threads=threads, schedule="dynamic", chunksize=4):
                mix_sources(self.source, table + b * sources, rows + b * mixed)
            for a in range(mixed):
                for b in range(receivers):
                    table[a * receivers + b] = rows[b * mixed + a]
        for part in prange(threads, num_threads=threads, schedule="static"):
            gather(
                self, table, g, self.outputs * part // threads,
                self.outputs * (part + 1) // threads, out,
            )
