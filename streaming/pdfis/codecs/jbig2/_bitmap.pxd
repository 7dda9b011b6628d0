cimport cython
from libc.stdint cimport int64_t

from pdfis.codecs.jbig2._span cimport Plane


# The combination operators, numbered as in 7.4.1.5.
cdef enum:
    OR, AND, XOR, XNOR, REPLACE


@cython.final
cdef class Budget:
    cdef int64_t memory_limit, memory_left, work_left
    cpdef int hold(self, int64_t size) except -1
    cdef int charge(self, int64_t work) except -1 nogil


@cython.final
cdef class Bitmap:
    cdef Plane plane
    cdef readonly Budget budget
    cdef int _resize(self, int64_t height) except -1
    cdef void _clear_padding(self, int64_t start, int64_t stop) noexcept nogil


@cython.final
cdef class Gallery:
    cdef list bitmaps
    cdef Budget budget
    cdef const Plane **planes
    cdef int64_t count, capacity
    cdef const Plane *at(self, int64_t index) except NULL nogil


@cython.final
cdef class Canvas:
    cdef Bitmap bitmap
    cdef int64_t x, y, left, top, right, bottom
    cdef int place(self, const Plane *source, int64_t x, int64_t y, int operator) except -1 nogil
