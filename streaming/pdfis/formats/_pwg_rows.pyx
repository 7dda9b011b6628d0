# cython: boundscheck=False, wraparound=False, cdivision=True
"""The PWG 5102.4 bitmap coding. A row is held until a different one follows, so slabs leave no trace."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy

from pdfis.codecs._words cimport load32, load64, load_little, trailing_zeros

cdef enum:
    MAX_RUN = 128
    MAX_REPEATS = 256
    SHORT_COPY = 32  # literals up to this size are copied whole, without a call


cdef inline bint run_starts(const uint8_t* place, Py_ssize_t unit) noexcept nogil:
    """Shorter runs stay inside literals: breaking out costs more time than their few bytes."""
    if unit == 1:
        return load32(place) == load32(place + 1)
    return (load64(place) ^ load64(place + 3)) | (load64(place + 7) ^ load64(place + 10)) == 0


cdef inline Py_ssize_t run_end(
    const uint8_t* row, Py_ssize_t at, Py_ssize_t size, Py_ssize_t unit
) noexcept nogil:
    """The first byte from `at` on that differs from the one a pixel before it."""
    cdef uint64_t difference
    while at + 8 <= size:
        difference = load_little(row + at) ^ load_little(row + at - unit)
        if difference:
            return at + (trailing_zeros(difference) >> 3)
        at += 8
    while at < size and row[at] == row[at - unit]:
        at += 1
    return at


cdef inline uint8_t* put_literals(
    uint8_t* out, const uint8_t* row, Py_ssize_t at, Py_ssize_t stop, Py_ssize_t size,
    Py_ssize_t unit, uint8_t flip,
) noexcept nogil:
    cdef Py_ssize_t length, i
    cdef uint8_t[SHORT_COPY] short
    while at < stop:
        length = min(stop - at, MAX_RUN * unit)
        out[0] = <uint8_t>(257 - length // unit)  # one pixel becomes 0, a run of one
        if length <= SHORT_COPY and at + SHORT_COPY <= size:
            memcpy(short, row + at, SHORT_COPY)
            for i in range(SHORT_COPY):
                out[1 + i] = short[i] ^ flip
        elif flip:
            for i in range(length):
                out[1 + i] = ~row[at + i]
        else:
            memcpy(out + 1, row + at, length)
        out += 1 + length
        at += length
    return out


cdef inline uint8_t* put_run(
    uint8_t* out, const uint8_t* pixel, Py_ssize_t count, Py_ssize_t unit, uint8_t flip
) noexcept nogil:
    cdef Py_ssize_t i
    while count > 0:
        out[0] = min(count, MAX_RUN) - 1
        for i in range(unit):
            out[1 + i] = pixel[i] ^ flip
        out += 1 + unit
        count -= MAX_RUN
    return out


cdef inline uint8_t* put_row(
    uint8_t* out, const uint8_t* row, Py_ssize_t size, Py_ssize_t unit, uint8_t flip
) noexcept nogil:
    cdef Py_ssize_t probed = 5 if unit == 1 else 18, step = 2 if unit == 1 else 12
    cdef Py_ssize_t coded = 0, at = 0, count
    while at + probed <= size:
        if not run_starts(row + at, unit):
            at += step
            continue
        count = (run_end(row, at + probed, size, unit) - at) // unit
        out = put_literals(out, row, coded, at, size, unit, flip)
        out = put_run(out, row + at, count, unit, flip)
        coded = at = at + count * unit
    return put_literals(out, row, coded, size, size, unit, flip)


cdef class BitmapCoder:
    """Codes `height` rows of `stride` bytes, in pixels of `unit` bytes. `invert` flips every bit."""

    cdef readonly Py_ssize_t rows_left
    cdef Py_ssize_t stride, unit, repeats
    cdef uint8_t flip
    cdef uint8_t[::1] held

    def __init__(self, Py_ssize_t stride, Py_ssize_t height, Py_ssize_t unit, bint invert):
        if unit not in (1, 3) or stride < 1 or stride % unit or (invert and unit != 1):
            raise ValueError("rows are whole pixels of one or three bytes")
        self.stride, self.rows_left, self.unit = stride, height, unit
        self.flip = 0xFF if invert else 0
        self.held = bytearray(stride)

    def code(self, const uint8_t[::1] data):
        """What can be written once these whole rows are known. The page's last row flushes the rest."""
        cdef Py_ssize_t count = data.shape[0] // self.stride, size
        if data.shape[0] % self.stride or count > self.rows_left:
            raise ValueError("the data is not whole rows of this page")
        if count == 0:
            return b""
        # A run saves more than the two count bytes it can add, so all literals is the worst case.
        cdef Py_ssize_t longest = self.stride + self.stride // MAX_RUN + 4
        cdef uint8_t* out = <uint8_t*>malloc((count + 1) * longest + SHORT_COPY)
        if out == NULL:
            raise MemoryError
        with nogil:
            size = self.put_rows(out, &data[0], count) - out
        try:
            return PyBytes_FromStringAndSize(<char*>out, size)
        finally:
            free(out)

    cdef uint8_t* put_rows(self, uint8_t* out, const uint8_t* rows, Py_ssize_t count) noexcept nogil:
        cdef const uint8_t* pending = &self.held[0]
        cdef Py_ssize_t index
        for index in range(count):
            if self.repeats == MAX_REPEATS or memcmp(pending, rows, self.stride):
                out = self.flush(out, pending)
                pending = rows
            self.repeats += 1
            rows += self.stride
        self.rows_left -= count
        if self.rows_left == 0:
            return self.flush(out, pending)
        if pending != &self.held[0]:
            memcpy(&self.held[0], pending, self.stride)
        return out

    cdef uint8_t* flush(self, uint8_t* out, const uint8_t* row) noexcept nogil:
        if self.repeats == 0:
            return out
        out[0] = self.repeats - 1
        self.repeats = 0
        if self.unit == 3:  # constants, so that the compiler makes a loop for each
            return put_row(out + 1, row, self.stride, 3, 0)
        return put_row(out + 1, row, self.stride, 1, self.flip)
