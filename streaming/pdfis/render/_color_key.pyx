# cython: cdivision=True
"""Colour-key masking. Opacity travels through scaling as a last channel that has been multiplied in,
so the key colour never bleeds into the edge of what is painted."""

from libc.stdint cimport uint8_t

from pdfis.render._stage cimport Stage, Window, require


cdef class Keyed(Stage):
    """Adds opacity to `source`, whose rows come one for one from the raw samples in `window`."""

    cdef Window window
    cdef int[6] ranges
    cdef Py_ssize_t components, sample_bits

    def __init__(self, Stage source not None, Window window not None, ranges):
        require(len(ranges) in (2, 6) and source.bits in (8, 24) and source.width == window.width)
        self.shape(source, source.width, source.bits + 8)
        self.window, self.components = window, len(ranges) // 2
        self.sample_bits = window.bits // self.components
        require(self.sample_bits in (1, 2, 4, 8, 16))
        for index, bound in enumerate(ranges):
            self.ranges[index] = min(max(bound, -1), 1 << 16)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t channels = self.source.bits // 8, x, channel
        cdef uint8_t* out = self.row
        cdef uint8_t opacity
        for x in range(self.width):
            opacity = 0 if self.matches(x) else 255
            for channel in range(channels):
                out[channel] = row[x * channels + channel] & opacity
            out[channels] = opacity
            out += channels + 1

    cdef inline bint matches(self, Py_ssize_t x) noexcept nogil:
        cdef const uint8_t* raw = self.window.current
        cdef Py_ssize_t component, bit
        cdef int sample
        for component in range(self.components):
            bit = (x * self.components + component) * self.sample_bits
            sample = raw[bit >> 3] << 8 | raw[(bit >> 3) + 1]
            sample = sample >> (16 - self.sample_bits - (bit & 7)) & ((1 << self.sample_bits) - 1)
            if not self.ranges[2 * component] <= sample <= self.ranges[2 * component + 1]:
                return False
        return True


cdef class KeyedColor(Stage):
    """The colour of scaled `Keyed` rows."""

    cdef uint8_t* transparency

    def __init__(self, Stage source not None):
        require(source.bits in (16, 32))
        self.shape(source, source.width, source.bits - 8)
        self.transparency = <uint8_t*>self.allocate(self.width)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        cdef Py_ssize_t channels = self.bits // 8, x, channel
        cdef unsigned opacity, value
        for x in range(self.width):
            opacity = row[channels]
            self.transparency[x] = 255 - opacity
            for channel in range(channels):
                value = row[channel]
                if 0 < opacity < 255:
                    value = min((value * 255 + opacity // 2) // opacity, 255)
                self.row[x * channels + channel] = value
            row += channels + 1


cdef class KeyedMask(Stage):
    """The transparency of the row that `color` made last."""

    def __init__(self, KeyedColor color not None):
        self.shape(color, color.width, 8)

    cdef const uint8_t* next(self) noexcept nogil:
        return (<KeyedColor>self.source).transparency
