"""For loops that the compiler vectorises. They are plain C everywhere."""

from libc.stdint cimport uint8_t

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define PDFIS_WIDE __attribute__((target_clones("avx2", "default"))) void
    #else
    #define PDFIS_WIDE void
    #endif
    """
    # A function that returns this is also compiled for AVX2, and the loader picks what the processor has.
    ctypedef void wide "PDFIS_WIDE"


cdef inline uint8_t one_two_one(uint8_t before, uint8_t middle, uint8_t after) noexcept nogil:
    """Exactly (before + 2 * middle + after + 2) / 4, without widening the bytes."""
    cdef uint8_t sides = <uint8_t>((before + after + 1) >> 1) - ((before ^ after) & 1)
    return (sides + middle + 1) >> 1
