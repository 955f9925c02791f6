"""Dense blocks of a sum of products: K[i, j] = Σ ks(sᵢ, sⱼ) · kr(rᵢ, rⱼ) · ⟨fᵢ, fⱼ⟩."""

import numpy as np

from libc.string cimport memset

from ttfill.kernels.lanes cimport dot, vectorised


cdef inline void add_term(
    Terms self, Py_ssize_t term, Py_ssize_t i, Py_ssize_t count, double* out
) noexcept nogil:
    """Add the first `count` entries of row i of one term."""
    cdef const double* ks = &self.pool[self.factors[term, 0, i], 0]
    cdef const double* kr = &self.pool[self.factors[term, 1, i], 0]
    cdef Py_ssize_t j, k = self.spans[term, 0], end = self.spans[term, 1]
    cdef const double* f
    cdef const double* g
    cdef const double* h
    cdef double a, b, c
    if k == end:
        for j in range(count):
            out[j] += ks[j] * kr[j]
    while k < end:  # three features a pass
        f, a = &self.column_features[k, 0], self.features[k, i]
        g = &self.column_features[min(k + 1, end - 1), 0]
        h = &self.column_features[min(k + 2, end - 1), 0]
        b = self.features[k + 1, i] if k + 1 < end else 0
        c = self.features[k + 2, i] if k + 2 < end else 0
        for j in range(count):
            out[j] += ks[j] * kr[j] * (a * f[j] + b * g[j] + c * h[j])
        k += 3


cdef vectorised fill(Terms self, Py_ssize_t terms, bint lower, double* out) noexcept nogil:
    cdef Py_ssize_t i, term
    memset(out, 0, self.rows * self.columns * sizeof(double))
    for i in range(self.rows):
        for term in range(terms):
            add_term(self, term, i, i + 1 if lower else self.columns, out + i * self.columns)


cdef vectorised contract(
    Terms self, const double* w, const double* v, double* row, double* traces, double* products
) noexcept nogil:
    cdef Py_ssize_t i, j, term, size = self.rows
    cdef double* product
    cdef double own
    for i in range(size):
        own = v[i]
        for term in range(self.terms):
            memset(row, 0, (i + 1) * sizeof(double))
            add_term(self, term, i, i + 1, row)
            traces[term] += 2 * dot(row, w + i * size, i) + row[i] * w[i * size + i]
            product = products + term * size
            product[i] += dot(row, v, i + 1)
            for j in range(i):
                product[j] += own * row[j]


cdef class Terms:
    """The terms between some rows and some columns.

    Parameters
    ----------
    pool : (any, columns)
        Rows of the tables ks and kr, already spread out to the columns.
    factors : (terms, 2, rows)
        Which two rows of the pool each row of each term multiplies.
    features, column_features : (features, rows) and (features, columns)
    spans : (terms, 2)
        The range of features in each term; an empty one stands for the constant 1.
    """

    def __cinit__(self, pool, factors, features, column_features, spans):
        self.pool, self.factors, self.spans = pool, factors, spans
        self.features, self.column_features = features, column_features
        self.terms, self.rows, self.columns = len(spans), features.shape[1], pool.shape[1]
        if not (
            factors.shape == (self.terms, 2, self.rows)
            and column_features.shape == (len(features), self.columns)
            and 0 <= factors.min() <= factors.max() < len(pool)
            and 0 <= spans.min() <= spans.max() <= len(features)
            and spans.shape[1] == 2
        ):
            raise ValueError("the tables do not fit together")

    def dense(self, Py_ssize_t terms, bint lower):
        """The sum of the first `terms` terms, or only its lower triangle."""
        cdef double[:, ::1] out = np.empty((self.rows, self.columns))
        if lower and self.rows != self.columns:
            raise ValueError("only a square block has a triangle")
        with nogil:
            fill(self, min(terms, self.terms), lower, &out[0, 0])
        return np.asarray(out)

    def contract(self, const double[:, ::1] w not None, const double[::1] v not None):
        """tr(WK) and Kv for each term K alone, from the lower triangles of W and K."""
        cdef double[::1] row = np.empty(self.rows), traces = np.zeros(self.terms)
        cdef double[:, ::1] products = np.zeros((self.terms, self.rows))
        if not self.rows == self.columns == w.shape[0] == w.shape[1] == v.shape[0]:
            raise ValueError("w or v has the wrong shape")
        with nogil:
            contract(self, &w[0, 0], &v[0], &row[0], &traces[0], &products[0, 0])
        return np.asarray(traces), np.asarray(products)
