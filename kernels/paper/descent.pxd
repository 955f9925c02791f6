from ttfill.kernels.compiled cimport Compiled
from ttfill.kernels.design cimport Design
from ttfill.kernels.lr_step cimport Factors
from ttfill.kernels.runtime cimport Arena
from ttfill.kernels.wstep cimport WStep


cdef class Descent(Compiled):
    cdef Design design
    cdef Arena arena
    cdef readonly WStep step
    cdef Factors factors  # None for the proximal-point iteration
    cdef public double sigma, tolerance
    cdef public Py_ssize_t max_iterations
    cdef public bint momentum
    cdef double pick_square, penalty, push, next_objective
    cdef readonly double objective, misfit, change, stride, gap
    cdef readonly double data_norm  # ‖b‖, which is the misfit of no map at all
    cdef Py_ssize_t streak         # iterations since the momentum was last reset
    cdef const Py_ssize_t[::1] row_of   # each pick's place among the inputs
    cdef const Py_ssize_t[::1] tile_of  # each output source's tile
    cdef double* b
    cdef double* w
    cdef double* earlier           # the W before; a new W is built here
    cdef double* target
    cdef double* sums

    cdef void take(self, const double* values) noexcept nogil
    cdef void level(self) noexcept nogil
    cdef int attempt(self, double push) except -1 nogil
    cdef int advance(self) except -1 nogil


cdef class GridReading(Compiled):
    cdef Compiled to_cube
    cdef const Py_ssize_t[:, ::1] cells
    cdef const double[:, ::1] taps
    cdef double[::1] cube
