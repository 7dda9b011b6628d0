# cython: cdivision=True
"""Scales rows of byte channels across: linear upwards, by area downwards. A flat colour stays exact.

Places in the source are in 256ths of a pixel.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from pdfis.codecs._vectors cimport one_two_one, wide
from pdfis.render._stage cimport Stage, require, require_axis

cdef enum:
    MAX_WIDTH = 65535  # so that a row's sum, in 256ths, fits 32 bits
    BLOCK = 64


cdef bint require_bytes(Stage source, axis) except 0:
    require_axis(axis)
    return require(source.bits in (8, 16, 24, 32) and axis.source == source.width <= MAX_WIDTH)


cdef inline void interpolate(
    uint8_t* out, const uint8_t* row, const uint32_t* places, Py_ssize_t width, Py_ssize_t channels
) noexcept nogil:
    cdef Py_ssize_t x, channel
    cdef const uint8_t* left
    cdef uint32_t weight
    for x in range(width):
        left, weight = row + (places[x] >> 8) * channels, places[x] & 255
        for channel in range(channels):
            out[channel] = (left[channel] * (256 - weight) + left[channels + channel] * weight + 128) >> 8
        out += channels


cdef class LinearColumns(Stage):
    cdef uint32_t* places

    def __init__(self, Stage source not None, axis):
        require_bytes(source, axis)
        self.shape(source, axis.shown, source.bits)
        self.places = <uint32_t*>self.allocate(4 * self.width)
        cdef int64_t first = axis.first, scaled = axis.size, x, centre
        for x in range(self.width):
            centre = (2 * (first + x) + 1) * source.width * 128 // scaled
            self.places[x] = min(max(centre - 128, 0), 256 * (source.width - 1))

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        if self.bits == 8:  # constants, so that the compiler makes a loop for each
            interpolate(self.row, row, self.places, self.width, 1)
        elif self.bits == 24:
            interpolate(self.row, row, self.places, self.width, 3)
        else:
            interpolate(self.row, row, self.places, self.width, self.bits // 8)


cdef wide repeat_grays(uint8_t* out, const uint8_t* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        out[2 * x] = out[2 * x + 1] = row[x]


cdef void repeat_colors(uint8_t* out, const uint8_t* row, Py_ssize_t width) noexcept nogil:
    """Four pixels at a time. Each copy overruns into the place of the next."""
    cdef Py_ssize_t group, x
    cdef uint32_t pixel
    for group in range((width + 3) // 4):
        for x in range(4):
            memcpy(&pixel, row + 12 * group + 3 * x, 4)
            memcpy(out + 24 * group + 6 * x, &pixel, 4)
            memcpy(out + 24 * group + 6 * x + 3, &pixel, 4)


cdef wide smooth(uint8_t* out, const uint8_t* row, Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = one_two_one(row[i], row[i + step], row[i + 2 * step])


cdef class DoubledColumns(Stage):
    """What `LinearColumns` makes at twice the width, in loops that vectorise: repeat, then smooth."""

    cdef uint8_t* repeated

    def __init__(self, Stage source not None):
        require(source.bits in (8, 24))
        self.shape(source, 2 * source.width, source.bits)
        self.repeated = <uint8_t*>self.allocate(self.size)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t channels = self.bits // 8
        if channels == 1:
            repeat_grays(self.repeated, row, self.source.width)
        else:
            repeat_colors(self.repeated, row, self.source.width)
        smooth(self.row + channels, self.repeated, self.size - 2 * channels, channels)
        memcpy(self.row, row, channels)
        memcpy(self.row + self.size - channels, row + self.source.size - channels, channels)


cdef class AveragedColumns(Stage):
    cdef uint32_t* edges
    cdef uint32_t* sums
    cdef uint32_t narrowest
    cdef uint64_t[2] reciprocals  # rounded edges leave spans of only two sizes

    def __init__(self, Stage source not None, axis):
        require(require_bytes(source, axis) and axis.size <= source.width)
        self.shape(source, axis.shown, source.bits)
        self.edges = <uint32_t*>self.allocate(4 * (self.width + 1))
        self.sums = <uint32_t*>self.allocate(4 * (source.width + 1))
        cdef int64_t first = axis.first, scaled = axis.size, x
        for x in range(self.width + 1):
            self.edges[x] = (first + x) * source.width * 256 // scaled
        self.narrowest = source.width * 256 // scaled
        for x in range(2):
            self.reciprocals[x] = (<uint64_t>1 << 48) // (self.narrowest + x)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t step = self.bits // 8, block, first, last, start, stop, channel
        for block in range((self.width + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            last = min(first + BLOCK, self.width)
            start, stop = (self.edges[first] >> 8) * step, ((self.edges[last] + 255) >> 8) * step
            if memcmp(row + start, row + start + step, stop - start - step) == 0:  # most of a page is flat
                memcpy(self.row + first * step, row + start, (last - first) * step)
                continue
            for channel in range(step):
                self.average(self.row + channel, row + channel, step, first, last)

    cdef inline void average(
        self, uint8_t* out, const uint8_t* row, Py_ssize_t step, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Differences of a running sum, so that no loop depends on the ratio."""
        cdef const uint32_t* edges = self.edges
        cdef uint32_t* sums = self.sums
        cdef uint32_t total = 0, before, after, edge, narrowest = self.narrowest
        cdef uint64_t reciprocal
        cdef Py_ssize_t x
        for x in range(edges[first] >> 8, (edges[last] >> 8) + 1):
            sums[x] = total
            total += row[x * step] << 8
        before = row[(edges[first] >> 8) * step] * (edges[first] & 255)
        for x in range(first, last):
            edge = edges[x + 1]
            after = sums[edge >> 8] + row[(edge >> 8) * step] * (edge & 255)
            reciprocal = self.reciprocals[edge - edges[x] - narrowest]
            out[x * step] = ((after - before) * reciprocal + (<uint64_t>1 << 47)) >> 48
            before = after
