# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
"""Packed rows to ITU-T T.6 data. A line is its changing elements, closed by three at `width`."""

cimport cython
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from pdfis.codecs._words cimport leading_zeros, load_big

from array import array

from pdfis.codecs.g4_codes import VERTICAL_CODES, run_codes

# A code is `bits << 4 | length`.
cdef enum:
    PASS = 1 << 4 | 4
    HORIZONTAL = 1 << 4 | 3
    EOL = 1 << 4 | 12
    LONGEST_RUN = 2560
    CODES_PER_COLOUR = 64 + LONGEST_RUN // 64
    MOST_BYTES_PER_PIXEL = 4  # more than a change can cost, with the pass code it may need

cdef const uint32_t[::1] RUNS = run_codes()
cdef const uint32_t[::1] VERTICALS = array("I", [int(code, 2) << 4 | len(code) for code in VERTICAL_CODES])


@cython.final
cdef class G4Encoder:
    """Codes rows in which zero is black, with the choice of modes that T.6 2.2.4 prescribes."""

    cdef int32_t[::1] lines
    cdef uint8_t[::1] out
    cdef Py_ssize_t width, reference, coding, size, pending_bits
    cdef uint64_t pending

    def __init__(self, Py_ssize_t width):
        if width < 1 or width >> 30:
            raise ValueError("a row has between 1 and 2**30 columns")
        self.width, self.coding = width, (width + 6) & ~1
        self.lines = array("i", [width]) * (2 * self.coding)
        self.out = bytearray(2 * self.longest_row() + (32 << 10))

    def code(self, const uint8_t[::1] rows):
        cdef Py_ssize_t stride = (self.width + 7) // 8, at = 0
        if rows.shape[0] % stride:
            raise ValueError("the data is not whole rows")
        pieces = []
        while at < rows.shape[0]:
            with nogil:
                while at < rows.shape[0] and self.size + self.longest_row() <= self.out.shape[0]:
                    self.find_changes(&rows[at], stride)
                    self.code_line()
                    self.reference, self.coding = self.coding, self.reference
                    at += stride
            pieces.append(self.take())
        return b"".join(pieces)

    def finish(self):
        """The EOFB, and zeros to the end of its byte."""
        self.put(EOL)
        self.put(EOL)
        self.put(-self.pending_bits & 7)
        return self.take()

    cdef inline Py_ssize_t longest_row(self) noexcept nogil:
        return MOST_BYTES_PER_PIXEL * (self.width + 4)

    cdef bytes take(self):
        size, self.size = self.size, 0
        return (<char*>&self.out[0])[:size]

    cdef int find_changes(self, const uint8_t* row, Py_ssize_t stride) except -1 nogil:
        cdef Py_ssize_t index = self.coding, word, column
        cdef uint64_t pixels, changes, before = 1
        cdef uint8_t[8] last = [0, 0, 0, 0, 0, 0, 0, 0]
        memcpy(last, row + (stride & ~7), stride & 7)
        for word in range((stride + 7) >> 3):
            pixels = load_big(row + 8 * word if word < stride >> 3 else last)
            changes, before = pixels ^ (pixels >> 1 | before << 63), pixels & 1
            while changes and (column := 64 * word + leading_zeros(changes)) < self.width:
                self.lines[index] = column
                index += 1
                changes ^= <uint64_t>1 << (~column & 63)
        self.lines[index] = self.lines[index + 1] = self.lines[index + 2] = self.width
        return 0

    cdef int code_line(self) except -1 nogil:
        """Both lines start at even indexes, so the parity of `a` is the colour of a0."""
        cdef Py_ssize_t a0 = -1, a = self.coding, b = self.reference, a1
        while a0 < self.width:
            while self.lines[b] <= a0:
                b += 2
            a1 = self.lines[a]
            if self.lines[b + 1] < a1:
                self.put(PASS)
                a0 = self.lines[b + 1]
            elif -3 <= a1 - self.lines[b] <= 3:
                self.put(VERTICALS[a1 - self.lines[b] + 3])
                a0, a = a1, a + 1
                b += -1 if b > self.reference and self.lines[b - 1] > a0 else 1
            else:
                self.put(HORIZONTAL)
                self.put_run(a1 - max(a0, 0), a & 1)
                self.put_run(self.lines[a + 1] - a1, ~a & 1)
                a0, a = self.lines[a + 1], a + 2
        return 0

    cdef int put_run(self, Py_ssize_t run, Py_ssize_t colour) except -1 nogil:
        cdef Py_ssize_t multiple
        while run >= 64:
            multiple = min(run, LONGEST_RUN) >> 6
            self.put(RUNS[colour * CODES_PER_COLOUR + 63 + multiple])
            run -= multiple << 6
        return self.put(RUNS[colour * CODES_PER_COLOUR + run])

    cdef inline int put(self, uint32_t code) except -1 nogil:
        self.pending = self.pending << (code & 15) | code >> 4
        self.pending_bits += code & 15
        while self.pending_bits >= 8:
            self.pending_bits -= 8
            self.out[self.size] = <uint8_t>(self.pending >> self.pending_bits)
            self.size += 1
        return 0
