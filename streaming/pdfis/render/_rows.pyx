# cython: cdivision=True
"""Scales rows of bytes downwards through the page: linear to more rows, by area to fewer.

Neither keeps more than two rows, whatever the ratio.
"""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcmp, memcpy, memset

from pdfis.codecs._vectors cimport one_two_one, wide
from pdfis.render._stage cimport Stage, Vertical

cdef enum:
    WEIGHT_BITS = 15


cdef wide blend(
    uint8_t* out, const uint8_t* above, const uint8_t* below, Py_ssize_t size, uint16_t weight
) noexcept nogil:
    cdef const uint8_t* nearer = above if weight < 128 else below
    cdef uint16_t rest = 256 - weight
    cdef Py_ssize_t i
    if weight in (64, 192):  # all that doubling needs
        for i in range(size):
            out[i] = one_two_one(above[i], nearer[i], below[i])
    else:
        for i in range(size):
            out[i] = <uint16_t>(above[i] * rest + below[i] * weight + 128) >> 8


cdef wide add(uint32_t* sums, const uint8_t* row, Py_ssize_t size, uint16_t weight) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        sums[i] += <uint32_t>weight * row[i]


cdef wide divide(uint8_t* out, uint32_t* sums, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = (sums[i] + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS
    memset(sums, 0, 4 * size)


cdef class LinearRows(Vertical):
    cdef uint8_t* above
    cdef int64_t pair  # `above` is the row before this one
    cdef bint compared, alike

    def __init__(self, Stage source not None, axis):
        super().__init__(source, axis)
        self.above = <uint8_t*>self.allocate(self.size)

    cdef const uint8_t* next(self) noexcept nogil:
        cdef int64_t centre = (2 * self.index + 1) * self.rows * 128 // self.scaled
        cdef int64_t place = min(max(centre - 128, 0), 256 * (self.rows - 1))
        cdef int64_t below = (place + 255) >> 8
        if place & 255 and self.pair != below:
            if not self.fetch(below - 1):
                return NULL
            memcpy(self.above, self.held, self.size)
            self.pair, self.compared = below, False
        if not self.fetch(below):
            return NULL
        self.index += 1
        if not self.compared:
            self.compared, self.alike = True, memcmp(self.above, self.held, self.size) == 0
        if self.alike or place & 255 == 0:
            return self.held
        blend(self.row, self.above, self.held, self.size, place & 255)
        return self.row


cdef class AveragedRows(Vertical):
    """In its units a source row is `scaled` high and a device row `rows` high."""

    cdef int64_t start, reached
    cdef uint32_t* sums

    def __init__(self, Stage source not None, axis):
        super().__init__(source, axis)
        self.start = self.reached = self.index * self.rows
        self.sums = <uint32_t*>self.allocate(4 * self.size)

    cdef const uint8_t* next(self) noexcept nogil:
        cdef int64_t stop
        while self.reached < self.start + self.rows:
            if not self.fetch(self.reached // self.scaled):
                return NULL
            stop = min(self.fetched * self.scaled, self.start + self.rows)
            add(self.sums, self.held, self.size, self.weight_above(stop) - self.weight_above(self.reached))
            self.reached = stop
        self.start = self.reached
        divide(self.row, self.sums, self.size)
        return self.row

    cdef inline int64_t weight_above(self, int64_t place) noexcept nogil:
        return ((place - self.start) << WEIGHT_BITS) // self.rows
