# cython: cdivision=True
"""Makes a reduced bilevel image bilevel again: edges stay crisp, hairlines whole, dithered tones true.

A threshold alone drops thin lines and a halftone alone frays text, so each pixel that is partly
covered is judged by the five by five around it. Rows are held as ink, 0 to 255.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memset

from pdfis.codecs._words cimport ALL_ONES, load64
from pdfis.render._screen cimport thresholds
from pdfis.render._stage cimport Stage, require

cdef enum:
    REACH = 2
    SPAN = 2 * REACH + 1
    TEXTURED = 19  # partly covered pixels, of the 25, from which an area counts as dithered


cdef inline bint is_ridge(int before, int here, int after, int hairline) noexcept nogil:
    """Whether this pixel holds the larger part of a line that stands clear of its surroundings."""
    return here >= before and here > after and 4 * (here + max(before, after) - 2 * min(before, after)) >= 3 * hairline


cdef class LineArt(Stage):
    """`across` and `down` are its axes; `x` and `y` place the first pixel on the sheet."""

    cdef uint8_t* ink[SPAN]
    cdef Py_ssize_t x, y, rows, fetched, made
    cdef int upright_hairline, level_hairline  # the ink that a line one source pixel thick leaves

    def __init__(self, Stage source not None, across, down, Py_ssize_t x, Py_ssize_t y):
        require(source.bits == 8)
        self.shape(source, source.width, 1)
        self.x, self.y, self.rows = x, y, down.shown
        self.upright_hairline = min(255, 255 * across.size // across.source)
        self.level_hairline = min(255, 255 * down.size // down.source)
        for index in range(SPAN):
            self.ink[index] = <uint8_t*>self.allocate(REACH + self.width) + REACH

    cdef const uint8_t* next(self) noexcept nogil:
        while self.fetched <= self.made + REACH:
            if not self.fetch():
                return NULL
        cdef const uint8_t* ink = self.ink[REACH]
        cdef Py_ssize_t i, x
        cdef uint64_t eight
        cdef uint8_t byte
        for i in range(self.size):
            eight = load64(ink + 8 * i)
            byte = 0 if eight else 0xFF
            if eight and eight != ALL_ONES:
                for x in range(8 * i, 8 * i + 8):
                    byte = byte << 1 | (ink[x] == 0 or (ink[x] < 255 and not self.is_black(x)))
            self.row[i] = byte
        self.made += 1
        return self.row

    cdef bint fetch(self) noexcept nogil:
        """Moves down a row. Beyond the image there is no ink."""
        cdef uint8_t* oldest = self.ink[0]
        cdef const uint8_t* row
        cdef Py_ssize_t i
        if self.fetched < self.rows:
            row = self.source.next()
            if row == NULL:
                return False
            for i in range(self.width):
                oldest[i] = ~row[i]
        else:
            memset(oldest, 0, self.width)
        for i in range(SPAN - 1):
            self.ink[i] = self.ink[i + 1]
        self.ink[SPAN - 1] = oldest
        self.fetched += 1
        return True

    cdef bint is_black(self, Py_ssize_t x) noexcept nogil:
        cdef int here = self.ink[REACH][x], left = self.ink[REACH][x - 1], right = self.ink[REACH][x + 1]
        cdef int up = self.ink[REACH - 1][x], down = self.ink[REACH + 1][x]
        cdef int upright = self.upright_hairline, level = self.level_hairline
        if self.is_dithered(x):
            return 255 - here < thresholds(self.x + x, self.y + self.made)[0]
        if is_ridge(left, here, right, upright) or is_ridge(up, here, down, level):
            return True
        if is_ridge(255 - left, 255 - here, 255 - right, upright) or is_ridge(255 - up, 255 - here, 255 - down, level):
            return False
        if 127 <= here <= 128:  # ties go one way on one side of a stroke, so that it keeps its weight
            return left + up > right + down
        return here > 128

    cdef inline bint is_dithered(self, Py_ssize_t x) noexcept nogil:
        """Among many partly covered pixels, or a speck with too little around it to belong to a line."""
        cdef int partial = 0, near = 0, dx, dy
        for dy in range(SPAN):
            for dx in range(-REACH, REACH + 1):
                partial += 0 < self.ink[dy][x + dx] < 255
        for dy in range(REACH - 1, REACH + 2):
            near += self.ink[dy][x - 1] + self.ink[dy][x] + self.ink[dy][x + 1]
        return partial >= TEXTURED or 2 * min(near, 9 * 255 - near) < 3 * min(self.upright_hairline, self.level_hairline)
