from libc.stdint cimport uint8_t

cdef enum:
    SIDE = 64

cdef const uint8_t* thresholds(Py_ssize_t x, Py_ssize_t y) noexcept nogil
cdef void make_screen()
