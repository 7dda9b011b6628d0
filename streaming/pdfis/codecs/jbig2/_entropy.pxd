"""The MQ decoder's steps (Annex E.3) are inline, so that a row loop keeps its state in registers."""

cimport cython
from libc.stdint cimport INT64_MIN, int64_t, uint8_t, uint16_t, uint32_t

from pdfis.codecs.jbig2._span cimport Span, byte_at, put_byte


# A row of Table E.1. A context's state is one byte: twice the row's index, plus the MPS.
cdef struct Estimate:
    uint16_t qe
    uint8_t after_mps, after_lps


cdef struct Coder:
    uint32_t a, c
    int ct
    Span data
    int64_t position
    int64_t safe_position  # beyond it, the next few pixels might need bytes that have not arrived
    int64_t overrun  # bytes asked for after data that no marker ends
    const Estimate *estimates  # 256 of them, so any byte is a valid index


cdef inline unsigned coded_byte(const Coder *coder, int64_t position) noexcept nogil:
    """The end of the data acts as a marker."""
    return byte_at(coder.data, position) if position < coder.data.size else 0xFF


cdef inline void byte_in(Coder *coder) noexcept nogil:
    """E.3.4."""
    cdef unsigned following = coded_byte(coder, coder.position + 1)
    coder.overrun += coder.position + 1 >= coder.data.size
    coder.ct = 8
    if coded_byte(coder, coder.position) != 0xFF:
        coder.position += 1
        coder.c += following << 8
    elif following > 0x8F:
        coder.c += 0xFF00
    else:
        coder.position += 1
        coder.c += following << 9
        coder.ct = 7


cdef inline unsigned decide(Coder *coder, Span contexts, uint32_t context) noexcept nogil:
    """E.3.2."""
    cdef uint8_t state = byte_at(contexts, context)
    cdef const Estimate *estimate = &coder.estimates[state]
    cdef uint32_t qe = estimate.qe
    cdef bint is_lps
    coder.a -= qe
    if coder.c >> 16 >= qe:
        coder.c -= qe << 16
        if coder.a & 0x8000:
            return state & 1
        is_lps = coder.a < qe
    else:
        is_lps = coder.a >= qe
        coder.a = qe
    put_byte(contexts, context, estimate.after_lps if is_lps else estimate.after_mps)
    while True:
        if coder.ct == 0:
            byte_in(coder)
        coder.a <<= 1
        coder.c <<= 1
        coder.ct -= 1
        if coder.a & 0x8000:
            return (state & 1) ^ is_lps


cdef inline int64_t out_of_band() noexcept nogil:
    return INT64_MIN


@cython.final
cdef class ArithmeticDecoder:
    cdef Coder coder
    cdef bytes data
    cdef int check_supply(self) except -1 nogil


@cython.final
cdef class BitReader:
    cdef bytes data
    cdef Span span
    cdef int64_t position
    cdef int64_t take_bits(self, int count) except -1 nogil


cdef class Field:
    cdef int64_t next_or_oob(self) except? -1 nogil
    cdef int64_t next(self) except? -1 nogil
