"""A number for each basis function that some pick touches, found from its 64-bit key."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15  # its multiples spread any run of keys evenly


cdef class Columns:
    """An open hash table. Keys are numbered as they first come, so that neighbours lie close."""

    cdef uint64_t[::1] key_of
    cdef int32_t[::1] slots  # a column, or -1
    cdef int shift
    cdef readonly Py_ssize_t count

    def __cinit__(self, keys=()):
        self.key_of = np.empty(0, np.uint64)
        self.make_room(len(keys))
        self.add(np.asarray(keys, np.uint64))

    def __reduce__(self):
        return Columns, (self.keys,)

    @property
    def keys(self):
        return np.array(self.key_of[:self.count])

    def add(self, const uint64_t[::1] keys not None):
        """The column of each key. Those that are new get the next ones."""
        cdef int32_t[::1] found = np.empty(len(keys), np.int32)
        cdef Py_ssize_t i, slot
        with nogil:
            for i in range(keys.shape[0]):
                if self.count == self.key_of.shape[0]:
                    with gil:
                        self.make_room(self.count + 1)
                slot = self.slot_of(keys[i])
                if self.slots[slot] < 0:
                    self.slots[slot], self.key_of[self.count] = self.count, keys[i]
                    self.count += 1
                found[i] = self.slots[slot]
        return np.asarray(found)

    def find(self, const uint64_t[::1] keys not None):
        """The column of each key. One that is unknown gets `count` plus its lowest byte."""
        cdef int32_t[::1] found = np.empty(len(keys), np.int32)
        cdef Py_ssize_t i
        with nogil:
            for i in range(keys.shape[0]):
                found[i] = self.slots[self.slot_of(keys[i])]
                if found[i] < 0:
                    found[i] = self.count + (keys[i] & 255)
        return np.asarray(found)

    cdef inline Py_ssize_t slot_of(self, uint64_t key) noexcept nogil:
        cdef Py_ssize_t slot = (key ^ key >> 32) * GOLDEN >> self.shift
        while self.slots[slot] >= 0 and self.key_of[self.slots[slot]] != key:
            slot = (slot + 1) & (self.slots.shape[0] - 1)
        return slot

    cdef make_room(self, count):
        cdef Py_ssize_t column
        bits = max(int(count).bit_length(), 10)
        if bits > 30:
            raise MemoryError("too many columns")
        self.key_of = np.resize(np.asarray(self.key_of), 2**bits)
        self.slots, self.shift = np.full(4 * 2**bits, -1, np.int32), 62 - bits
        for column in range(self.count):
            self.slots[self.slot_of(self.key_of[column])] = column
