"""Gray rows to packed rows. A pixel depends only on its level and its place on the sheet."""

from libc.stdint cimport uint8_t
from libc.string cimport memset

from pdfis.codecs._vectors cimport wide
from pdfis.codecs._words cimport load_little
from pdfis.render._screen cimport SIDE, make_screen, thresholds
from pdfis.render._stage cimport Stage, require


cdef wide compare(uint8_t* out, const uint8_t* row, Py_ssize_t width, const uint8_t* limits) noexcept nogil:
    """Packs whether each pixel reaches its limit. The limits repeat after SIDE pixels."""
    cdef uint8_t[SIDE] white
    cdef Py_ssize_t block, i
    for block in range((width + SIDE - 1) // SIDE):
        for i in range(SIDE):
            white[i] = row[i] >= limits[i]
        for i in range(SIDE // 8):
            out[i] = load_little(&white[8 * i]) * 0x8040201008040201ULL >> 56  # gathers eight flags
        row += SIDE
        out += SIDE // 8


cdef class Halftone(Stage):
    """`x` and `y` place the first pixel on the sheet."""

    cdef Py_ssize_t x, y

    def __init__(self, Stage source not None, Py_ssize_t x, Py_ssize_t y):
        require(source.bits == 8)
        self.shape(source, source.width, 1)
        self.x, self.y = x, y
        make_screen()

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        compare(self.row, row, self.width, thresholds(self.x, self.y))
        self.y += 1


cdef class Threshold(Stage):
    """Black below the middle."""

    cdef uint8_t[SIDE] middle

    def __init__(self, Stage source not None):
        require(source.bits == 8)
        self.shape(source, source.width, 1)
        memset(self.middle, 128, SIDE)

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        compare(self.row, row, self.width, self.middle)
