# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
"""Undoes the TIFF and PNG predictors (ISO 32000, 7.4.4.4) on whole rows, keeping a partial one."""

from libc.stdint cimport uint8_t
from libc.stdlib cimport abs

from pdfis.codecs.damage import damaged

cdef enum:
    NONE, SUB, UP, AVERAGE, PAETH


cdef inline int paeth(int left, int above, int corner) noexcept nogil:
    cdef int to_left = abs(above - corner), to_above = abs(left - corner)
    cdef int to_corner = abs(left + above - 2 * corner)
    if to_left <= to_above and to_left <= to_corner:
        return left
    return above if to_above <= to_corner else corner


cdef class Predictor:
    cdef bint png
    cdef Py_ssize_t colors, bits, samples, size
    cdef bytearray unread
    cdef uint8_t[::1] row

    def __init__(self, bint png, Py_ssize_t colors, Py_ssize_t bits, Py_ssize_t columns):
        self.png, self.colors, self.bits, self.samples = png, colors, bits, colors * columns
        self.size = (self.samples * bits + 7) // 8
        self.unread = bytearray()
        self.row = bytearray(self.size)

    def undo(self, data):
        """The rows that `data` completes."""
        self.unread += data
        cdef Py_ssize_t step = self.size + self.png, count = len(self.unread) // step, index
        cdef const uint8_t[::1] coded = self.unread[: count * step]
        del self.unread[: count * step]
        result = bytearray(count * self.size)
        cdef uint8_t[::1] out = result
        with nogil:
            for index in range(count):
                if self.png:
                    self.undo_png(coded, index * step, out, index * self.size)
                else:
                    self.undo_tiff(coded, out, index * step)
        return bytes(result)

    cdef int undo_png(
        self, const uint8_t[::1] coded, Py_ssize_t at, uint8_t[::1] out, Py_ssize_t to
    ) except -1 nogil:
        """`self.row` is the row above."""
        cdef Py_ssize_t pixel = (self.colors * self.bits + 7) // 8, i
        cdef int kind = coded[at], left, guess = 0
        if kind > PAETH:
            with gil:
                raise damaged("Flate", f"has the unknown PNG predictor {kind}")
        for i in range(self.size):
            left = out[to + i - pixel] if i >= pixel else 0
            if kind == SUB:
                guess = left
            elif kind == UP:
                guess = self.row[i]
            elif kind == AVERAGE:
                guess = (left + self.row[i]) >> 1
            elif kind == PAETH:
                guess = paeth(left, self.row[i], self.row[i - pixel] if i >= pixel else 0)
            out[to + i] = <uint8_t>(coded[at + 1 + i] + guess)
        for i in range(self.size):
            self.row[i] = out[to + i]
        return 0

    cdef int undo_tiff(self, const uint8_t[::1] coded, uint8_t[::1] out, Py_ssize_t at) except -1 nogil:
        cdef Py_ssize_t bit, start = 8 * at, pixel = self.colors * self.bits, index
        cdef unsigned value
        for index in range(self.samples):
            bit = start + index * self.bits
            value = sample_at(coded, bit, self.bits)
            if index >= self.colors:
                value = (value + sample_at(out, bit - pixel, self.bits)) & ((1 << self.bits) - 1)
            if self.bits == 16:
                out[bit >> 3], out[(bit >> 3) + 1] = value >> 8, value & 0xFF
            else:
                out[bit >> 3] |= value << (8 - self.bits - (bit & 7))
        return 0


cdef inline int sample_at(const uint8_t[::1] data, Py_ssize_t bit, Py_ssize_t bits) except -1 nogil:
    if bits == 16:
        return data[bit >> 3] << 8 | data[(bit >> 3) + 1]
    return data[bit >> 3] >> (8 - bits - (bit & 7)) & ((1 << bits) - 1)
