# cython: cdivision=True
"""Paints a layer's rows into a slab of the sheet. A mask reads like ink: 0 paints, all ones does not."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from pdfis.codecs._words cimport ALL_ONES, leading_zeros, load64, load_big
from pdfis.render._stage cimport Stage, require


@cython.final
cdef class Slab:
    """White rows `top` to `bottom`. Those above `taken` have left, and can no longer be painted."""

    cdef readonly Py_ssize_t top, bottom, taken
    cdef Py_ssize_t stride, ready  # rows from `ready` down are not yet white
    cdef bytes data
    cdef uint8_t* pixels

    def __init__(self, Py_ssize_t stride, Py_ssize_t top, Py_ssize_t bottom):
        require(stride > 0 and top < bottom)
        self.stride, self.top, self.bottom, self.taken = stride, top, bottom, top
        # Nobody else holds these bytes before they are taken, so they may be written.
        self.data = PyBytes_FromStringAndSize(NULL, stride * (bottom - top))
        self.pixels = self.data
        self.ready = top

    cdef inline uint8_t* row(self, Py_ssize_t y, bint overwritten) noexcept nogil:
        self.whiten(y if overwritten else y + 1)
        self.ready = max(self.ready, y + 1)
        return self.pixels + (y - self.top) * self.stride

    cdef inline void whiten(self, Py_ssize_t bottom) noexcept nogil:
        cdef Py_ssize_t start = (self.ready - self.top) * self.stride
        if bottom > self.ready:
            memset(self.pixels + start, 0xFF, (bottom - self.ready) * self.stride)
            self.ready = bottom

    def take(self, Py_ssize_t bottom):
        """The rows not yet taken, down to `bottom`. A whole slab leaves without a copy."""
        require(self.taken <= bottom <= self.bottom)
        self.whiten(bottom)
        start, self.taken = self.taken, bottom
        return self.data[(start - self.top) * self.stride : (bottom - self.top) * self.stride]


cdef inline uint8_t shifted(const uint8_t* row, Py_ssize_t i, int shift) noexcept nogil:
    return row[i - 1] << (8 - shift) | row[i] >> shift


cdef inline void merge(uint8_t* out, uint8_t color, uint8_t kept) noexcept nogil:
    out[0] = out[0] & kept | color & ~kept


cdef void paint_packed(
    uint8_t* out, const uint8_t* color, const uint8_t* mask, int shift, Py_ssize_t width
) noexcept nogil:
    """The row starts `shift` bits into `out`."""
    cdef Py_ssize_t last = (shift + width - 1) >> 3, i
    cdef uint8_t before = 0xFF00 >> shift, after = 0x7F >> ((shift + width - 1) & 7)
    merge(out, color[0] >> shift, before | (mask[0] >> shift if mask else 0) | (0 if last else after))
    if last == 0:
        return
    if mask:
        for i in range(1, last):
            merge(out + i, shifted(color, i, shift), shifted(mask, i, shift))
    elif shift:
        for i in range(1, last):
            out[i] = shifted(color, i, shift)
    else:
        memcpy(out + 1, color + 1, last - 1)
    merge(out + last, shifted(color, last, shift), after | (shifted(mask, last, shift) if mask else 0))


cdef void paint_runs(
    uint8_t* out, const uint8_t* color, const uint8_t* mask, Py_ssize_t width, Py_ssize_t channels
) noexcept nogil:
    """Bytes through a packed mask."""
    cdef Py_ssize_t word, start, stop, offset
    cdef uint64_t painted, rest
    for word in range((width + 63) // 64):
        painted = ~load_big(mask + 8 * word)
        if width - 64 * word < 64:
            painted &= ~(ALL_ONES >> (width - 64 * word))
        while painted:
            start = leading_zeros(painted)
            rest = ~painted & ALL_ONES >> start
            stop = leading_zeros(rest) if rest else 64
            offset = (64 * word + start) * channels
            memcpy(out + offset, color + offset, (stop - start) * channels)
            painted = painted & ALL_ONES >> stop if rest else 0


cdef void paint_blended(
    uint8_t* out, const uint8_t* color, const uint8_t* mask, Py_ssize_t width, Py_ssize_t channels
) noexcept nogil:
    """Bytes through a mask of bytes."""
    cdef Py_ssize_t start, x, i
    for start in range(0, width, 8):
        if load64(mask + start) != ALL_ONES:
            for x in range(start, min(start + 8, width)):
                for i in range(x * channels, (x + 1) * channels):
                    out[i] = <unsigned>(out[i] * mask[x] + color[i] * (255 - mask[x]) + 127) // 255


cdef class Painter:
    """Paints from column `left`, and from `row` down to `bottom`. The mask is pulled after the colour."""

    cdef readonly Py_ssize_t row
    cdef Py_ssize_t left, bottom, mask_bits
    cdef Stage color, mask
    cdef const uint8_t* waiting  # a colour row whose mask row has not come yet

    def __init__(self, Stage color not None, Stage mask, Py_ssize_t left, Py_ssize_t top, Py_ssize_t bottom):
        require(color.bits in (1, 8, 24) and left >= 0)
        require(mask is None or (mask.width == color.width and mask.bits in (1, min(color.bits, 8))))
        self.color, self.mask, self.mask_bits = color, mask, 0 if mask is None else mask.bits
        self.left, self.row, self.bottom = left, top, bottom

    def paint(self, Slab slab not None):
        """False if a window ran dry before the layer's part of the slab was done."""
        cdef Py_ssize_t stop = min(self.bottom, slab.bottom)
        require(self.row >= slab.taken or self.row >= stop)
        require((self.left + self.color.width) * self.color.bits <= 8 * slab.stride)
        with nogil:
            while self.row < stop and self.paint_row(slab):
                self.row += 1
        return self.row >= stop

    cdef bint paint_row(self, Slab slab) noexcept nogil:
        cdef const uint8_t* color = self.waiting if self.waiting else self.color.next()
        cdef const uint8_t* mask = self.mask.next() if color and self.mask_bits else NULL
        cdef Py_ssize_t width = self.color.width, channels = self.color.bits // 8
        if color == NULL or (self.mask_bits and mask == NULL):
            self.waiting = color
            return False
        self.waiting = NULL
        cdef bint overwritten = not self.mask_bits and width * self.color.bits == 8 * slab.stride
        cdef uint8_t* out = slab.row(self.row, overwritten) + (self.left * self.color.bits >> 3)
        if overwritten:
            memcpy(out, color, slab.stride)
        elif channels == 0:
            paint_packed(out, color, mask, self.left & 7, width)
        elif self.mask_bits == 0:
            memcpy(out, color, self.color.size)
        elif self.mask_bits == 1:
            paint_runs(out, color, mask, width, channels)
        else:
            paint_blended(out, color, mask, width, channels)
        return True
