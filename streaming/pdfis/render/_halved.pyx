"""Packed rows to gray at exactly half the size, as from 600 to 300 dpi, without unpacking them first."""

from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy, memset

from pdfis.codecs._words cimport ALL_ONES, load64
from pdfis.render._stage cimport Stage, require

cdef enum:
    ONES = 0x01010101

# For each byte, how many of each of its four pairs are white.
cdef uint32_t[256] whites
for byte in range(256):
    for pair in range(4):
        (<uint8_t*>&whites[byte])[pair] = (byte >> (6 - 2 * pair) & 3).bit_count()


cdef class HalvedBits(Stage):
    """Two rows make each row, so nothing after it may skip one."""

    cdef uint8_t* above
    cdef bint paired

    def __init__(self, Stage source not None):
        require(source.bits == 1 and source.width % 2 == 0)
        self.shape(source, source.width // 2, 8)
        self.above = <uint8_t*>self.allocate(source.size)

    cdef const uint8_t* next(self) noexcept nogil:
        cdef const uint8_t* row = self.source.next()
        if row and not self.paired:
            memcpy(self.above, row, self.source.size)
            self.paired = True
            row = self.source.next()
        if row == NULL:
            return NULL
        self.paired = False
        self.convert(row)
        return self.row

    cdef void convert(self, const uint8_t* below) noexcept nogil:
        cdef const uint8_t* above = self.above
        cdef uint8_t* out = self.row
        cdef Py_ssize_t word, i
        cdef uint32_t counts, levels
        for word in range((self.source.size + 7) // 8):
            if load64(above + 8 * word) & load64(below + 8 * word) == ALL_ONES:
                memset(out + 32 * word, 0xFF, 32)
                continue
            for i in range(8 * word, 8 * word + 8):
                counts = whites[above[i]] + whites[below[i]]
                levels = (counts << 6) - ((counts + ONES) >> 2 & ONES)  # 0, 64, 128, 191 or 255 in each byte
                memcpy(out + 4 * i, &levels, 4)
