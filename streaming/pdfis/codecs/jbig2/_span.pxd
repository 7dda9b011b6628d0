"""The only way that the native JBIG2 code reaches memory. Every accessor checks its index.

Outside a span, reads give 0 and writes do nothing, which is also what T.88 asks of the pixels
outside a bitmap (6.2.5.2). Coordinates are 64 bits wide, so sums of 32-bit fields cannot wrap.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memmove, memset

from pdfis.codecs._words cimport load_big, store_big


cdef struct Span:
    uint8_t *data
    int64_t size


# Packed rows with the leftmost pixel in the top bit and 1 for black. Padding bits are always 0.
cdef struct Plane:
    Span bytes
    int64_t width, height, stride


cdef inline Span part(Span span, int64_t start, int64_t size) noexcept nogil:
    """Empty unless all of it lies inside."""
    if 0 <= start <= span.size and 0 < size <= span.size - start:
        return Span(span.data + start, size)
    return Span(span.data, 0)


cdef inline Span row_of(const Plane *plane, int64_t y) noexcept nogil:
    if 0 <= y < plane.height:
        return part(plane.bytes, y * plane.stride, plane.stride)
    return Span(plane.bytes.data, 0)


cdef inline unsigned byte_at(Span span, int64_t index) noexcept nogil:
    return span.data[index] if <uint64_t>index < <uint64_t>span.size else 0


cdef inline void put_byte(Span span, int64_t index, uint8_t value) noexcept nogil:
    if <uint64_t>index < <uint64_t>span.size:
        span.data[index] = value


cdef inline unsigned pixel_at(Span row, int64_t x) noexcept nogil:
    return byte_at(row, x >> 3) >> (7 - (x & 7)) & 1


cdef inline void set_pixel(Span row, int64_t x) noexcept nogil:
    put_byte(row, x >> 3, byte_at(row, x >> 3) | 0x80 >> (x & 7))


cdef inline uint64_t word_at(Span span, int64_t index) noexcept nogil:
    """Eight bytes, big-endian."""
    cdef uint64_t word = 0
    cdef int64_t each
    if 0 <= index <= span.size - 8:
        return load_big(span.data + index)
    for each in range(max(index, 0), min(index + 8, span.size)):
        word |= <uint64_t>span.data[each] << (56 - 8 * (each - index))
    return word


cdef inline void put_word(Span span, int64_t index, uint64_t word) noexcept nogil:
    cdef int64_t each
    if 0 <= index <= span.size - 8:
        store_big(span.data + index, word)
        return
    for each in range(max(index, 0), min(index + 8, span.size)):
        span.data[each] = <uint8_t>(word >> (56 - 8 * (each - index)))


cdef inline uint64_t pixels_at(Span row, int64_t x) noexcept nogil:
    """The 64 pixels from `x` on."""
    return word_at(row, x >> 3) << (x & 7) | byte_at(row, (x >> 3) + 8) >> (8 - (x & 7))


cdef inline void fill(Span span, uint8_t value) noexcept nogil:
    if span.size > 0:
        memset(span.data, value, span.size)


cdef inline void copy(Span target, Span source) noexcept nogil:
    if min(target.size, source.size) > 0:
        memmove(target.data, source.data, min(target.size, source.size))


cdef inline void copy_inverted(Span target, Span source) noexcept nogil:
    cdef int64_t index
    for index in range(min(target.size, source.size)):
        target.data[index] = ~source.data[index]


cdef inline Span span_of(bytes data) noexcept:
    """Valid while the caller keeps `data`; for reading only."""
    return Span(<uint8_t *><char *>data, len(data))
