# cython: cdivision=True
"""Stages that turn an image's samples into bytes of gray or RGB, pixel for pixel."""

from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from pdfis.codecs._vectors cimport wide
from pdfis.render._stage cimport Stage, require


cdef inline void look_up(
    uint8_t* out, const uint8_t* row, Py_ssize_t count, const uint8_t* table, Py_ssize_t entry, size_t copied
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(out + i * entry, table + row[i] * entry, copied)


cdef class Lookup(Stage):
    """Replaces each sample of 1, 2, 4 or 8 bits with its entry in `palette`, a whole byte at a time."""

    cdef uint8_t* table
    cdef Py_ssize_t entry

    def __init__(self, Stage source not None, int sample_bits, bytes palette not None):
        require(sample_bits in (1, 2, 4, 8) and source.bits % sample_bits == 0)
        cdef Py_ssize_t channels = len(palette) >> sample_bits, per_byte = 8 // sample_bits
        cdef Py_ssize_t byte, place, sample, filled = 0
        cdef const uint8_t* colors = palette
        require(channels in (1, 3))
        self.shape(source, source.width, source.bits // sample_bits * channels * 8)
        self.entry = per_byte * channels
        self.table = <uint8_t*>self.allocate(256 * self.entry)
        for byte in range(256):
            for place in range(per_byte):
                sample = byte >> (8 - sample_bits * (place + 1)) & ((1 << sample_bits) - 1)
                memcpy(self.table + filled * channels, colors + sample * channels, channels)
                filled += 1

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        # Copies of a fixed size overlap, which is faster than copying exactly.
        if self.entry <= 4:
            look_up(self.row, row, self.source.size, self.table, self.entry, 4)
        elif self.entry <= 8:
            look_up(self.row, row, self.source.size, self.table, self.entry, 8)
        else:
            look_up(self.row, row, self.source.size, self.table, self.entry, 24)


cdef class HighBytes(Stage):
    """16-bit samples to 8."""

    def __init__(self, Stage source not None):
        require(source.bits % 16 == 0)
        self.shape(source, source.width, source.bits // 2)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef uint8_t* out = self.row
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = row[2 * i]


cdef class Curves(Stage):
    """Maps red, green and blue each through its own 256 entries."""

    cdef bytes tables
    cdef const uint8_t* curves

    def __init__(self, Stage source not None, bytes tables not None):
        require(source.bits == 24 and len(tables) == 3 * 256)
        self.shape(source, source.width, 24)
        self.curves = self.tables = tables

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef uint8_t* out = self.row
        cdef const uint8_t* curves = self.curves
        cdef Py_ssize_t i, channel
        for i in range(self.width):
            for channel in range(3):
                out[3 * i + channel] = curves[256 * channel + row[3 * i + channel]]


cdef wide luma(uint8_t* out, const uint8_t* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(width):
        out[i] = (19595 * row[3 * i] + 38470 * row[3 * i + 1] + 7471 * row[3 * i + 2] + 32768) >> 16


cdef class Luma(Stage):
    """RGB to gray with JPEG's weights, so that decoding a JPEG's luma alone gives the same picture."""

    def __init__(self, Stage source not None):
        require(source.bits == 24)
        self.shape(source, source.width, 8)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        luma(self.row, row, self.width)


cdef wide triple(uint8_t* out, const uint8_t* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(width):
        out[3 * i] = out[3 * i + 1] = out[3 * i + 2] = row[i]


cdef class GrayAsRgb(Stage):
    def __init__(self, Stage source not None):
        require(source.bits == 8)
        self.shape(source, source.width, 24)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        triple(self.row, row, self.width)


cdef class Invert(Stage):
    def __init__(self, Stage source not None):
        self.shape(source, source.width, source.bits)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef uint8_t* out = self.row
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = ~row[i]
