# cython: cdivision=True
"""Scales rows of byte channels across: linear upwards, by area downwards. A flat colour stays exact.

Places in the source are in 256ths of a pixel.
"""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from pdfis.render._stage cimport Stage, require, require_axis

cdef enum:
    MAX_WIDTH = 65535  # so that a row's sum, in 256ths, fits 32 bits
    BLOCK = 64

# The three source pixels from `first` on, and their shares of a device pixel in 256ths.
cdef struct Taps:
    uint16_t first, left, middle, right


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


cdef inline void weigh(
    uint8_t* out, const uint8_t* row, const Taps* taps, Py_ssize_t first, Py_ssize_t last, Py_ssize_t channels
) noexcept nogil:
    cdef Py_ssize_t x, channel
    cdef const uint8_t* pixel
    cdef Taps tap
    for x in range(first, last):
        tap, pixel = taps[x], row + taps[x].first * channels
        for channel in range(channels):
            out[x * channels + channel] = (
                pixel[0] * tap.left + pixel[channels] * tap.middle + pixel[2 * channels] * tap.right + 128
            ) >> 8
            pixel += 1


cdef inline Taps taps_between(uint32_t start, uint32_t stop) noexcept:
    cdef uint32_t span = stop - start, second = (start | 255) + 1
    cdef uint32_t left = ((min(second, stop) - start) * 256 + span // 2) // span
    cdef uint32_t both = ((min(second + 256, stop) - start) * 256 + span // 2) // span
    return Taps(start >> 8, left, both - left, 256 - both)


cdef class AveragedColumns(Stage):
    cdef Taps* taps  # down to half the size, which takes in all fitting to paper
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
        if source.width <= 2 * scaled and self.bits in (8, 24):
            self.taps = <Taps*>self.allocate(sizeof(Taps) * self.width)
            for x in range(self.width):
                self.taps[x] = taps_between(self.edges[x], self.edges[x + 1])

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t step = self.bits // 8, block, first, last, start, stop, channel
        for block in range((self.width + BLOCK - 1) // BLOCK):
            first = block * BLOCK
            last = min(first + BLOCK, self.width)
            start, stop = (self.edges[first] >> 8) * step, ((self.edges[last] + 255) >> 8) * step
            if memcmp(row + start, row + start + step, stop - start - step) == 0:  # most of a page is flat
                memcpy(self.row + first * step, row + start, (last - first) * step)
            elif self.taps and step == 1:  # constants, so that the compiler makes a loop for each
                weigh(self.row, row, self.taps, first, last, 1)
            elif self.taps:
                weigh(self.row, row, self.taps, first, last, 3)
            else:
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
