"""The grouped form with its inverses at hand: the sample, then each group on what that leaves."""

import numpy as np

from libc.string cimport memset

from ttfill.kernels.block_inverses cimport Block, Work, gather, solve_block
from ttfill.kernels.compiled cimport DONE
from ttfill.kernels.teams cimport Task, share_out


cdef class GroupedForm(Form):
    """The other pairs come group by group, each from one of the `products`, which may be None.

    `group_of` says which group serves each pick's own pair. The `sample` is one block or None, and
    `from_sample` leads from it to the whole field.
    """

    def __cinit__(
        self, Inverses groups not None, products, group_of, noise, Inverses sample=None,
        Product from_sample=None,
    ):
        cdef Product product
        self.groups, self.sample, self.from_sample = groups, sample, from_sample
        self.kept, self.group_of, self.noise = list(products), group_of, noise
        self.picks = self.size = groups.picks
        if not (len(self.kept) == groups.count and len(group_of) == len(noise) == self.picks):
            raise ValueError("the groups, their products and the picks do not fit together")
        self.arena, self.rest, self.iterations = Arena(), np.empty(self.picks), 1
        self.products = <void**>self.arena.doubles(groups.count)
        self.first = np.empty(groups.count, np.intp)
        for group, product in enumerate(self.kept):
            if product is not None and product.inputs != groups.blocks[group].size:
                raise ValueError("a product does not fit its group")
            self.products[group], self.first[group] = <void*>product, self.size
            self.size += 0 if product is None else product.outputs
        if sample is not None and (sample.picks, sample.count, from_sample.inputs, self.size) != (
            self.picks, 1, sample.largest, from_sample.outputs
        ):
            raise ValueError("the sample does not fit the groups")

    cdef int solve(self, const double* values, const double* extra, double* field) except -1 nogil:
        cdef Py_ssize_t pick
        memset(field, 0, self.size * sizeof(double))
        if self.sample is not None:
            gather(self.sample.blocks, values, extra, self.sample.work)
            solve_block(self.sample.blocks, self.sample.work)
            self.from_sample.add(self.sample.work.weights, field)
        for pick in range(self.picks):
            self.rest[pick] = values[pick] - field[pick]
        self.extra, self.field = extra, field
        share_out(<Task>add_group, <void*>self, self.groups.count, self.groups.threads)
        return DONE


cdef void add_group(GroupedForm self, Py_ssize_t group, int thread) noexcept nogil:
    cdef Block* block = &self.groups.blocks[group]
    cdef Work* work = &self.groups.work[thread]
    cdef Py_ssize_t i, pick
    gather(block, &self.rest[0], self.extra, work)
    solve_block(block, work)
    for i in range(block.size):
        pick = block.picks[i]
        if self.group_of[pick] == group:  # a value less its noise's share needs no product
            self.field[pick] += work.cleaned[i] - self.noise[pick] * work.weights[i]
    if self.products[group] != <void*>None:
        (<Product>self.products[group]).add(work.weights, self.field + self.first[group])
