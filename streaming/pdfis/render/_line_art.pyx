# cython: cdivision=True
"""Makes a reduced bilevel image bilevel again: edges stay crisp, hairlines whole, dithered tones true.

A threshold alone drops thin lines and a halftone alone frays text, so each pixel that is partly
covered is judged by the five by five around it. Rows are held as ink, 0 to 255.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from pdfis.codecs._words cimport ALL_ONES, load64
from pdfis.render._screen cimport make_screen, thresholds
from pdfis.render._stage cimport Stage, require

cdef enum:
    REACH = 2
    SPAN = 2 * REACH + 1
    TEXTURED = 19  # partly covered pixels, of the 25, from which an area counts as dithered

ctypedef uint8_t Patch[SPAN][SPAN]


cdef inline bint is_ridge(const uint8_t* centre, int step, int hairline) noexcept nogil:
    """Whether the centre holds the largest part of a line that stands clear of its surroundings."""
    cdef int before = centre[-step], here = centre[0], after = centre[step]
    if here < before or here <= after or here == before <= centre[-2 * step]:  # a slope, or a step in one
        return False
    cdef int narrow = here + max(before, after) - 2 * min(before, after)
    cdef int wide = before + here + after - 3 * max(centre[-2 * step], centre[2 * step])
    return 4 * max(narrow, wide) >= 3 * hairline


cdef inline int ink_around(Patch patch, int x, int y) noexcept nogil:
    cdef int total = 0, row
    for row in range(y - 1, y + 2):
        total += patch[row][x - 1] + patch[row][x] + patch[row][x + 1]
    return total


cdef inline bint is_stippled(Patch patch, int hairline) noexcept nogil:
    """Whether the ink near the centre is too little for a line, or is faint and lies along none."""
    cdef int near, strongest = -1, peak_x = 0, peak_y = 0, x, y
    for y in range(REACH - 1, REACH + 2):
        for x in range(REACH - 1, REACH + 2):
            if patch[y][x] > strongest:
                strongest, peak_x, peak_y = patch[y][x], x, y
    # Around the peak, because from its fringe only a part of a line is in sight.
    near = max(ink_around(patch, REACH, REACH), ink_around(patch, peak_x, peak_y))
    return 2 * near < 3 * hairline or (4 * strongest < 3 * hairline and is_scattered(patch))


cdef bint is_scattered(Patch patch) noexcept nogil:
    """Whether the ink's variance is above a half in every direction."""
    cdef int64_t total = 0, sx = 0, sy = 0, xx = 0, yy = 0, xy = 0, ink, x, y
    for y in range(SPAN):
        for x in range(SPAN):
            ink = patch[y][x]
            total, sx, sy = total + ink, sx + ink * x, sy + ink * y
            xx, yy, xy = xx + ink * x * x, yy + ink * y * y, xy + ink * x * y
    xx = xx * total - sx * sx - total * total // 2
    yy = yy * total - sy * sy - total * total // 2
    xy = xy * total - sx * sy
    return xx > 0 and xx * yy > xy * xy


cdef class LineArt(Stage):
    """`across` and `down` are its axes; `x` and `y` place the first pixel on the sheet."""

    cdef uint8_t* ink[SPAN]
    cdef Py_ssize_t x, y, rows, fetched, made
    cdef int upright_hairline, level_hairline  # the ink that a line one source pixel thick leaves

    def __init__(self, Stage source not None, across, down, Py_ssize_t x, Py_ssize_t y):
        require(source.bits == 8)
        self.shape(source, source.width, 1)
        self.x, self.y, self.rows = x, y, down.shown
        make_screen()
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
        cdef Patch ink, paper
        cdef int partial = 0, thinnest = min(self.upright_hairline, self.level_hairline), dx, dy
        for dy in range(SPAN):
            for dx in range(SPAN):
                ink[dy][dx] = self.ink[dy][x + dx - REACH]
                paper[dy][dx] = ~ink[dy][dx]
                partial += 0 < ink[dy][dx] < 255
        cdef const uint8_t* here = &ink[REACH][REACH]
        if partial >= TEXTURED or is_stippled(ink, thinnest) or is_stippled(paper, thinnest):
            return 255 - here[0] < thresholds(self.x + x, self.y + self.made)[0]
        if self.on_line(here):
            return True
        if self.on_line(&paper[REACH][REACH]):
            return False
        if 127 <= here[0] <= 128:  # ties go one way on one side of a stroke, so that it keeps its weight
            return here[-1] + here[-SPAN] > here[1] + here[SPAN]
        return here[0] > 128

    cdef inline bint on_line(self, const uint8_t* centre) noexcept nogil:
        return is_ridge(centre, 1, self.upright_hairline) or is_ridge(centre, SPAN, self.level_hairline)
