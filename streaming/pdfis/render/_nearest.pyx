# cython: cdivision=True
"""Scaling that only repeats pixels: each device pixel takes the source pixel under its centre."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from pdfis.codecs._vectors cimport wide
from pdfis.codecs._words cimport store_big
from pdfis.render._stage cimport Stage, Vertical, require, require_axis


cdef inline int64_t under_centre(int64_t index, int64_t source, int64_t size) noexcept nogil:
    return (2 * index + 1) * source // (2 * size)


cdef class NearestRows(Vertical):
    cdef const uint8_t* next(self) noexcept nogil:
        if not self.fetch(under_centre(self.index, self.rows, self.scaled)):
            return NULL
        self.index += 1
        return self.held


cdef class NearestBits(Stage):
    """Packed columns at any scale."""

    cdef int32_t* columns

    def __init__(self, Stage source not None, axis):
        require(require_axis(axis) and source.bits == 1 and source.width == axis.source)
        self.shape(source, axis.shown, 1)
        self.columns = <int32_t*>self.allocate(4 * 8 * self.size)
        cdef int64_t first = axis.first, scaled = axis.size, x
        for x in range(8 * self.size):
            self.columns[x] = under_centre(first + min(x, self.width - 1), source.width, scaled)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef const int32_t* columns = self.columns
        cdef Py_ssize_t i, bit, first, last
        cdef uint8_t byte
        for i in range(self.size):
            first, last = columns[0] >> 3, columns[7] >> 3
            byte = row[first]
            if last > first + 1 or row[last] != byte or 0 < byte < 0xFF:
                for bit in range(8):
                    byte = byte << 1 | row[columns[bit] >> 3] >> (~columns[bit] & 7) & 1
            self.row[i] = byte
            columns += 8


cdef inline uint8_t doubled(uint8_t four_bits) noexcept nogil:
    cdef uint8_t pairs = (four_bits | four_bits << 2) & 0x33
    cdef uint8_t spread = (pairs | pairs << 1) & 0x55
    return spread | spread << 1


cdef wide double_bits(uint8_t* out, const uint8_t* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[2 * i], out[2 * i + 1] = doubled(row[i] >> 4), doubled(row[i] & 15)


cdef class DoubledBits(Stage):
    """What `RepeatedBits` makes at twice the width, in a loop that vectorises."""

    def __init__(self, Stage source not None):
        require(source.bits == 1)
        self.shape(source, 2 * source.width, 1)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        double_bits(self.row, row, self.source.size)


cdef class RepeatedBits(Stage):
    """Packed columns, each `factor` times, a byte at a time."""

    cdef uint8_t[256][8] table
    cdef Py_ssize_t factor

    def __init__(self, Stage source not None, int factor):
        require(source.bits == 1 and 1 <= factor <= 8)
        self.shape(source, source.width * factor, 1)
        self.factor = factor
        cdef uint64_t word
        cdef int byte, bit
        for byte in range(256):
            word = 0
            for bit in range(8):
                word |= <uint64_t>((byte >> bit & 1) * ((1 << factor) - 1)) << (bit * factor)
            store_big(self.table[byte], word << (64 - 8 * factor))

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef uint8_t* out = self.row
        cdef Py_ssize_t i, factor = self.factor
        for i in range(self.source.size):
            memcpy(out + i * factor, self.table[row[i]], 8)
