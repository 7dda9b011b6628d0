"""Huffman tables (Annex B): the standard ones, those from table segments, and symbol ID codes."""

from array import array
from collections.abc import Iterable, Sequence
from functools import cache
from operator import itemgetter

from pdfis.codecs.jbig2._bitmap import Budget
from pdfis.codecs.jbig2._entropy import BitReader, HuffmanField
from pdfis.codecs.jbig2.limits import MAX_TABLE_LINES, STEP_WORK, check_count, damaged

# PREFLEN, RANGELEN and RANGELOW. The lower range line counts down, and has a negative RANGELEN.
Line = tuple[int, int, int]

OUT_OF_BAND = -(1 << 63)
MAX_CODE_BITS = 32
LINE_BYTES = 16
SYMBOL_ID_WORK = 32

# Tables B.1 to B.15: the lowest value, "PREFLEN/RANGELEN" of each range from there up,
# and the PREFLEN of the lower range, upper range and out-of-band lines (0 where there is none).
STANDARD = {
    1: (0, "1/4 2/8 3/16", 0, 3, 0),
    2: (0, "1/0 2/0 3/0 4/3 5/6", 0, 6, 6),
    3: (-256, "8/8 1/0 2/0 3/0 4/3 5/6", 8, 7, 6),
    4: (1, "1/0 2/0 3/0 4/3 5/6", 0, 5, 0),
    5: (-255, "7/8 1/0 2/0 3/0 4/3 5/6", 7, 6, 0),
    6: (-2048, "5/10 4/9 4/8 4/7 5/6 5/5 4/5 2/7 3/7 3/8 4/9 4/10", 6, 6, 0),
    7: (-1024, "4/9 3/8 4/7 5/6 5/5 4/5 4/5 5/5 5/6 4/7 3/8 3/9 3/10", 5, 5, 0),
    8: (-15, "8/3 9/1 8/1 9/0 7/0 4/0 2/1 5/0 6/0 3/4 6/1 4/4 4/5 5/6 5/7 6/7 7/8 6/10", 9, 9, 2),
    9: (-31, "8/4 9/2 8/2 9/1 7/1 4/1 3/1 3/1 5/1 6/1 3/5 6/2 4/5 4/6 5/7 5/8 6/8 7/9 6/11", 9, 9, 2),
    10: (-21, "7/4 8/0 7/0 5/0 2/2 5/0 6/0 7/0 8/0 2/6 5/5 6/5 6/6 6/7 6/8 6/9 6/10 7/11", 8, 8, 2),
    11: (1, "1/0 2/1 4/0 4/1 5/1 5/2 6/2 7/2 7/3 7/4 7/5 7/6", 0, 7, 0),
    12: (1, "1/0 2/0 3/1 5/0 5/1 6/1 7/0 7/1 7/2 7/3 7/4 8/5", 0, 8, 0),
    13: (1, "1/0 3/0 4/0 5/0 4/1 3/3 6/1 6/2 6/3 6/4 6/5 7/6", 0, 7, 0),
    14: (-2, "3/0 3/0 1/0 3/0 3/0", 0, 0, 0),
    15: (-24, "7/4 6/2 5/1 4/0 3/0 1/0 3/0 4/0 5/1 6/2 7/4", 7, 7, 0),
}


class HuffmanTable:
    """The lines in the order of their codes (B.3), and how many codes there are of each length."""

    def __init__(self, lines: Iterable[Line]) -> None:
        used = sorted((line for line in lines if line[0]), key=itemgetter(0))
        if any(length > MAX_CODE_BITS or size > MAX_CODE_BITS for length, size, _ in used):
            raise damaged(f"a Huffman table has a code or a range of more than {MAX_CODE_BITS} bits")
        if sum(1 << MAX_CODE_BITS - line[0] for line in used) > 1 << MAX_CODE_BITS:
            raise damaged("a Huffman table has more codes than their lengths allow")
        self.range_bits = array("q", map(itemgetter(1), used))
        self.lows = array("q", map(itemgetter(2), used))
        self.counts = array("q", [0]) * (MAX_CODE_BITS + 1)
        for length, _, _ in used:
            self.counts[length] += 1


def _outer_lines(low: int, high: int, lower: int, upper: int, out_of_band: int) -> list[Line]:
    return [(lower, -32, low - 1), (upper, 32, high), (out_of_band, 0, OUT_OF_BAND)]


@cache
def standard_table(number: int) -> HuffmanTable:
    low, ranges, *outer = STANDARD[number]
    lines, high = [], low
    for each in ranges.split():
        length, size = map(int, each.split("/"))
        lines.append((length, size, high))
        high += 1 << size
    return HuffmanTable(lines + _outer_lines(low, high, *outer))


def read_table(reader: BitReader, budget: Budget) -> HuffmanTable:
    """A code table segment, B.2."""
    _, size_bits, length_bits, has_out_of_band = map(reader.bits, (1, 3, 3, 1))
    low, high = reader.signed(32), reader.signed(32)
    lines: list[Line] = []
    value = low
    while value < high:
        length, size = reader.bits(length_bits + 1), reader.bits(size_bits + 1)
        lines.append((length, size, value))
        check_count(len(lines), MAX_TABLE_LINES, "lines in a Huffman table")
        value += 1 << size
    lower, upper = reader.bits(length_bits + 1), reader.bits(length_bits + 1)
    lines += _outer_lines(low, high, lower, upper, reader.bits(length_bits + 1) if has_out_of_band else 0)
    budget.spend(STEP_WORK * len(lines))
    budget.hold(LINE_BYTES * (len(lines) + MAX_CODE_BITS))
    return HuffmanTable(lines)


def _numbering(lengths: Sequence[int]) -> HuffmanTable:
    return HuffmanTable((length, 0, number) for number, length in enumerate(lengths))


def read_symbol_id_table(reader: BitReader, count: int, budget: Budget) -> HuffmanTable:
    """7.4.3.1.7: the code lengths are themselves run-length and Huffman coded."""
    budget.spend(SYMBOL_ID_WORK * count)
    run_codes = HuffmanField(reader, _numbering([reader.bits(4) for _ in range(35)]))
    lengths: list[int] = []
    while len(lengths) < count:
        code = run_codes.read()
        if code < 32:
            lengths.append(code)
        elif code > 32:
            lengths += [0] * (reader.bits(3) + 3 if code == 33 else reader.bits(7) + 11)
        elif lengths:
            lengths += lengths[-1:] * (reader.bits(2) + 3)
        else:
            raise damaged("the symbol ID codes begin by repeating a length")
    reader.align()
    return _numbering(lengths[:count])


class TableChooser:
    """Follows a segment's table selections. Custom tables are used in the order they are referred to."""

    def __init__(self, custom: Iterable[HuffmanTable]) -> None:
        self._custom = iter(custom)

    def choose(self, selection: int, bits: int, *standard: int) -> HuffmanTable:
        """`selection` is in the low `bits` bits: an index into `standard`, or all ones for a custom table."""
        all_ones = (1 << bits) - 1
        selection &= all_ones
        if selection < len(standard):
            return standard_table(standard[selection])
        if selection != all_ones or (table := next(self._custom, None)) is None:
            raise damaged("a segment selects a Huffman table that does not exist")
        return table
