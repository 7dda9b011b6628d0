# cython: boundscheck=True, wraparound=False, initializedcheck=False, cdivision=True
"""ITU-T T.6 rows from partial input. Decoding stops between code words, so any split reads alike.

A line is its changing elements in rising order, white to black first, closed by three at `columns`.
Every access that the coded data steers goes through a checked view.
"""

cimport cython
from libc.stdint cimport int8_t, int32_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy

from pdfis.codecs._words cimport ALL_ONES, leading_zeros, load_big, store_big

from array import array

from pdfis.codecs.damage import damaged
from pdfis.codecs.g4_codes import run_table, vertical_table

cdef enum:
    DONE = 0
    STARVED = -2
    INVALID = -3
    ENDED = -4
    PADDING = 24  # zero bytes after the input, so that a word can be loaded at any code
    SPARE_BITS = 50  # of a word's 57, so that a mode code is always whole
    EOFB = 0x001001

cdef enum Phase:
    BEFORE_ROW
    AFTER_EOL
    IN_ROW
    SEEKING_EOL

cdef struct Vertical:
    uint8_t length  # zero for any other mode
    int8_t offset

cdef const uint16_t[::1] RUNS = run_table()
cdef Vertical[128] VERTICALS = vertical_table()  # indexed by seven bits, so it needs no check


@cython.final
cdef class G4Decoder:
    """A `RowDecoder` whose rows are cut, or padded with white, from `columns` to `width`."""

    cdef bytes held
    cdef const uint8_t[::1] data
    cdef int32_t[::1] lines
    cdef uint64_t[::1] flips  # all zero between rows
    cdef Py_ssize_t position, end, dropped  # bits into `data`, bits in it, and bytes before it
    cdef Py_ssize_t columns, width, height, row, damage_allowed
    cdef Py_ssize_t reference, coding  # where the two lines start in `lines`
    cdef Py_ssize_t a0, b1_index, a1_index
    cdef Phase phase
    cdef uint8_t white
    cdef bint byte_aligned, end_of_line, finished, after_damage

    def __init__(self, coding, Py_ssize_t width, Py_ssize_t height):
        if min(coding.columns, width) < 1 or coding.columns >> 30:
            raise ValueError("a row has between 1 and 2**30 columns")
        self.columns, self.width, self.height = coding.columns, width, height
        self.white = 0 if coding.black_is_1 else 0xFF
        self.byte_aligned, self.end_of_line = coding.byte_aligned, coding.end_of_line
        # Only an EOL shows where a damaged row ends (ISO 32000, table 11).
        self.damage_allowed = min(coding.damaged_rows_allowed, height) if coding.end_of_line else 0
        self.coding = (self.columns + 6) & ~1
        self.lines = array("i", [self.columns]) * (2 * self.coding)
        self.flips = array("Q", [0]) * (width // 64 + 1)
        self.data = self.held = bytes(PADDING)

    def feed(self, data):
        if self.row == self.height and self.end - self.position >= 32:
            return  # enough to tell whether an EOFB follows
        cdef Py_ssize_t used = self.position >> 3
        self.data = self.held = b"".join((self.held[used : self.end >> 3], data, bytes(PADDING)))
        self.dropped += used
        self.position &= 7
        self.end = 8 * (len(self.held) - PADDING)

    def finish(self):
        self.finished = True

    def bytes_used(self):
        """Bytes that the rows so far took, with the EOFB if one follows them."""
        cdef Py_ssize_t position = self.position
        if self.peek(position) >> 40 == EOFB:
            position += 24
        return self.dropped + (position + 7) // 8

    def read(self, uint8_t[::1] out, Py_ssize_t rows):
        cdef Py_ssize_t stride = (self.width + 7) // 8, count = 0
        cdef int status = DONE
        rows = min(rows, self.height - self.row)
        if out.shape[0] < rows * stride:
            raise ValueError("the buffer is too small for the rows")
        with nogil:
            while count < rows:
                status = self.next_line()
                if status != DONE:
                    break
                self.draw(&out[count * stride], stride)
                count += 1
                self.row += 1
        if count or status == DONE or (status == STARVED and not self.finished):
            return count
        fault = "is invalid in" if status == INVALID else "ends before"
        raise damaged("G4", f"{fault} row {self.row + 1} of {self.height}")

    cdef inline uint64_t peek(self, Py_ssize_t position) except? 1 nogil:
        """At least the next 57 bits, at the top of a word."""
        return load_big(&self.data[(position >> 3) + 7] - 7) << (position & 7)

    cdef int next_line(self) except -1 nogil:
        """Makes the next row the reference line."""
        cdef int status
        if self.phase == BEFORE_ROW or self.phase == AFTER_EOL:
            status = self.start_row()
            if status != DONE:
                return status
        if self.phase == IN_ROW:
            status = self.decode_modes()
            if status == DONE:
                self.reference, self.coding = self.coding, self.reference
                self.phase, self.after_damage = BEFORE_ROW, False
            if status != INVALID or self.damage_allowed <= 0:
                return status
            self.damage_allowed -= 1
            self.phase = SEEKING_EOL
        return self.replace_damaged_row()

    cdef int start_row(self) except -1 nogil:
        """Passes fill bits and an EOL. No mode code starts with as many zeros as they do."""
        cdef int zeros
        if self.byte_aligned and not self.end_of_line and self.phase == BEFORE_ROW:
            self.position = (self.position + 7) & ~7
        while True:
            zeros = leading_zeros(self.peek(self.position) | 1 << 7)
            if zeros >= 56 and self.position + 56 <= self.end:
                self.position += 32
            elif self.position + zeros >= self.end:
                return STARVED
            elif zeros < 11:
                break
            elif self.phase == AFTER_EOL:
                return ENDED
            else:
                self.position += zeros + 1
                self.phase = AFTER_EOL
        if self.byte_aligned and self.phase == BEFORE_ROW:
            self.position = (self.position + 7) & ~7
        self.a0, self.b1_index, self.a1_index = -1, self.reference, self.coding
        self.phase = IN_ROW
        return DONE

    cdef int replace_damaged_row(self) except -1 nogil:
        """The row above stands in for it, or white if that was damaged too."""
        while self.position + 12 <= self.end and self.peek(self.position) >> 52 != 1:
            self.position += 1
        if self.position + 12 > self.end and not self.finished:
            return STARVED
        if self.after_damage:
            self.close_line(self.reference)
        self.phase, self.after_damage = BEFORE_ROW, True
        return DONE

    cdef int decode_modes(self) except -1 nogil:
        """T.6 2.2. Both lines start at even indexes, so the parity of `a1_index` is the colour of a0."""
        cdef Py_ssize_t position = self.position, end = self.end, columns = self.columns
        cdef Py_ssize_t a0 = self.a0, b = self.b1_index, a = self.a1_index
        cdef Py_ssize_t a1, a2, after, first, second
        cdef Py_ssize_t stale = 0  # the position from which `bits` must be loaded again
        cdef uint64_t bits = 0
        cdef Vertical vertical
        cdef int status = DONE
        while a0 < columns:
            while self.lines[b] <= a0:
                b += 2
            if position >= stale:
                bits, stale = self.peek(position), position + SPARE_BITS
            vertical = VERTICALS[bits >> 57]
            if vertical.length:
                after, a1 = position + vertical.length, self.lines[b] + vertical.offset
                if after > end or a1 < max(a0, 0) or a1 > columns:
                    status = STARVED if after > end else INVALID
                    break
                a = self.add_change(a, a1)
                a0 = a1
                b += -1 if b > self.reference and self.lines[b - 1] > a0 else 1
                bits <<= vertical.length
            elif bits >> 61 == 1:  # horizontal
                after, stale = position + 3, 0
                first = self.read_run(&after, a & 1)
                second = self.read_run(&after, ~a & 1) if first >= 0 else first
                a1 = max(a0, 0) + first
                a2 = a1 + second
                if second < 0 or a2 > columns:
                    status = STARVED if second == STARVED else INVALID
                    break
                a = self.add_change(self.add_change(a, a1), a2)
                a0 = a2
            elif bits >> 60 == 1:  # pass
                after = position + 4
                if after > end:
                    status = STARVED
                    break
                a0 = self.lines[b + 1]
                bits <<= 4
            else:
                status = STARVED if position + 6 > end else INVALID
                break
            position = after
        self.position, self.a0, self.b1_index, self.a1_index = position, a0, b, a
        if status == DONE:
            self.close_line(a)
        return status

    cdef inline Py_ssize_t read_run(self, Py_ssize_t* position, Py_ssize_t colour) except -1 nogil:
        cdef Py_ssize_t run = 0, entry
        while True:
            entry = RUNS[colour << 13 | self.peek(position[0]) >> 51]
            if position[0] + (entry & 15 if entry else 13) > self.end:
                return STARVED
            position[0] += entry & 15
            run += entry >> 4
            if entry == 0 or run > self.columns:
                return INVALID
            if entry >> 4 < 64:
                return run

    cdef inline Py_ssize_t add_change(self, Py_ssize_t index, Py_ssize_t column) except -1 nogil:
        """Returns the next free index. An empty run takes back the change before it."""
        if index > self.coding and self.lines[index - 1] == column:
            return index - 1
        self.lines[index] = column
        return index + 1

    cdef inline int close_line(self, Py_ssize_t index) except -1 nogil:
        self.lines[index] = self.lines[index + 1] = self.lines[index + 2] = self.columns
        return DONE

    cdef int draw(self, uint8_t* row, Py_ssize_t stride) except -1 nogil:
        """Writes the reference line. A change flips the rest of its word, and through that all later ones."""
        cdef size_t width = min(self.width, self.columns), change
        cdef Py_ssize_t index = self.reference, word, whole = stride >> 3
        cdef uint64_t colour = ALL_ONES if self.white else 0, flips
        cdef uint8_t[8] last
        while (change := <size_t>self.lines[index]) < width:
            self.flips[change >> 6] ^= ALL_ONES >> (change & 63)
            index += 1
        if index & 1:  # black ends with the row
            self.flips[width >> 6] ^= ALL_ONES >> (width & 63)
        cdef uint64_t* words = &self.flips[self.width >> 6] - (self.width >> 6)
        for word in range((self.width >> 6) + 1):
            flips, words[word] = words[word], 0
            store_big(row + 8 * word if word < whole else last, flips ^ colour)
            colour ^= -(flips & 1)
        memcpy(row + 8 * whole, last, stride & 7)
        return DONE
