"""A stage pulls rows from the one before it. It can run dry at any row and carry on later.

A row stays valid until the stage is asked again, and has SLACK bytes after it that loops may overrun.
Stages index by geometry that their constructors checked, or by a byte into 256 entries.
"""

from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.stdint cimport int64_t, uint8_t

cdef enum:
    SLACK = 64


cdef class Stage:
    """Rows of `width` pixels of `bits` each, in `size` bytes. Most stages only supply `convert`."""

    cdef shape(self, Stage source, Py_ssize_t width, Py_ssize_t bits):
        require(width > 0 and bits > 0 and self.buffers is None)
        self.source, self.width, self.bits, self.buffers = source, width, bits, []
        self.size = (width * bits + 7) // 8
        self.row = <uint8_t*>self.allocate(self.size)

    cdef void* allocate(self, Py_ssize_t size) except NULL:
        """Zeroed memory that lives as long as the stage."""
        self.buffers.append(bytearray(size + SLACK))
        return PyByteArray_AS_STRING(self.buffers[-1])

    cdef const uint8_t* next(self) noexcept nogil:
        """The next row, or NULL while a window is empty."""
        cdef const uint8_t* row = self.source.next()
        if row == NULL:
            return NULL
        self.convert(row)
        return self.row

    cdef bint skip(self) noexcept nogil:
        """Passes a row that nobody will look at. Only for stages that make one row from one."""
        return self.source.skip()

    cdef void convert(self, const uint8_t* row) noexcept nogil:
        pass


cdef class Vertical(Stage):
    """Makes `scaled` rows of its source's `rows`, starting with row `index`."""

    def __init__(self, Stage source not None, axis):
        require_axis(axis)
        self.shape(source, source.width, source.bits)
        self.rows, self.scaled, self.index = axis.source, axis.size, axis.first

    cdef bint fetch(self, int64_t wanted) noexcept nogil:
        """Makes `held` the source's row `wanted`, unless it is already past it."""
        while self.fetched < wanted:
            if not self.source.skip():
                return False
            self.fetched += 1
        if self.fetched == wanted:
            self.held = self.source.next()
            if self.held == NULL:
                return False
            self.fetched += 1
        return True


cdef class Window(Stage):
    """The first stage. When it is `starved`, decode rows into `buffer` and call `filled`."""

    def __init__(self, Py_ssize_t width, Py_ssize_t bits, Py_ssize_t capacity):
        self.shape(None, width, bits)
        require(capacity > 0)
        self.capacity = capacity
        self.row = <uint8_t*>self.allocate(capacity * self.size)
        self.buffer = self.buffers.pop()
        self.buffers.clear()
        self.pinned = memoryview(self.buffer)  # so that a decoder cannot resize it

    def filled(self, Py_ssize_t rows):
        require(0 <= rows <= self.capacity)
        self.left, self.following, self.starved = rows, self.row, False

    cdef const uint8_t* next(self) noexcept nogil:
        if self.left == 0:
            self.starved = True
            return NULL
        self.left -= 1
        self.current = self.following
        self.following += self.size
        return self.current

    cdef bint skip(self) noexcept nogil:
        return self.next() != NULL


cdef class Solid(Stage):
    """Endless rows of one colour, whose bytes repeat along the row."""

    def __init__(self, Py_ssize_t width, Py_ssize_t bits, bytes color not None):
        self.shape(None, width, bits)
        require(self.size % len(color) == 0)
        self.buffers[0][: self.size] = color * (self.size // len(color))

    cdef const uint8_t* next(self) noexcept nogil:
        return self.row

    cdef bint skip(self) noexcept nogil:
        return True
