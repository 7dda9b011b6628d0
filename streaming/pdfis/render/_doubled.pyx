"""What `LinearColumns` makes at twice the width, in loops that vectorise: repeat each pixel, then smooth."""

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy

from pdfis.codecs._vectors cimport one_two_one, wide
from pdfis.render._stage cimport Stage, require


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
