"""The entropy coders of the test-side JBIG2 encoder. Pictures are boolean arrays with True for black.

The standard's tables come from the product; the tests have other decoders check the result.
"""

from collections import defaultdict

import numpy as np
from PIL import Image

from pdfis.codecs.jbig2.huffman import OUT_OF_BAND
from pdfis.codecs.jbig2.probabilities import ESTIMATES
from tests.support.documents import g4

# Each template's pixels from the context's top bit down; a number stands for that adaptive pixel.
GENERIC = [
    [
        3,
        (-1, -2),
        (0, -2),
        (1, -2),
        2,
        1,
        *((x, -1) for x in range(-2, 3)),
        0,
        *((x, 0) for x in range(-4, 0)),
    ],
    [*((x, -2) for x in range(-1, 3)), *((x, -1) for x in range(-2, 3)), 0, (-3, 0), (-2, 0), (-1, 0)],
    [*((x, -2) for x in range(-1, 2)), *((x, -1) for x in range(-2, 2)), 0, (-2, 0), (-1, 0)],
    [*((x, -1) for x in range(-3, 2)), 0, *((x, 0) for x in range(-4, 0))],
]
NOMINAL = [[(3, -1), (-3, -1), (2, -2), (-2, -2)], [(3, -1)], [(2, -1)], [(2, -1)]]
TYPICAL = [0x9B25, 0x0795, 0x00E5, 0x0195]
INTEGER_RANGES = [(0, 2), (4, 4), (20, 6), (84, 8), (340, 12), (4436, 32)]


def window(picture, x, y, width, height):
    """A rectangle of the picture, white where it lies outside."""
    result = np.zeros((height, width), bool)
    inside = picture[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)]
    result[max(-y, 0) :, max(-x, 0) :][: inside.shape[0], : inside.shape[1]] = inside
    return result


def contexts_of(picture, offsets, shape, top=0):
    contexts = np.zeros(shape, np.int32)
    for x, y in offsets:
        contexts <<= 1
        contexts |= window(picture, x, y + top, shape[1], shape[0])
    return contexts


def mmr(picture):
    return g4(Image.fromarray(~picture))


class Arithmetic:
    """The MQ encoder (E.2). `statistics` can be handed on to another one."""

    def __init__(self, statistics=None):
        self.statistics = defaultdict(dict) if statistics is None else statistics
        self.a, self.c, self.ct, self.out = 0x8000, 0, 12, bytearray(1)

    def code(self, family, context, bit, count=1):
        states = self.statistics[family]
        while count:
            index, mps = states.get(context, (0, 0))
            qe, after_mps, after_lps, switch = ESTIMATES[index]
            if bit == mps and (quiet := min(count, (self.a - 0x8000) // qe)):
                self.a, self.c, count = self.a - quiet * qe, self.c + quiet * qe, count - quiet
                continue
            self.a -= qe
            if (self.a < qe) == (bit == mps):
                self.a = qe
            else:
                self.c += qe
            states[context] = (after_mps, mps) if bit == mps else (after_lps, mps ^ switch)
            count -= 1
            while self.a < 0x8000:
                self.a, self.c, self.ct = self.a << 1, self.c << 1, self.ct - 1
                if self.ct == 0:
                    self._byte_out()

    def _byte_out(self):
        if self.out[-1] != 0xFF and self.c >= 1 << 27:
            self.out[-1] += 1
            self.c -= 1 << 27
        self.ct = 7 if self.out[-1] == 0xFF else 8
        self.out.append(self.c >> 27 - self.ct)
        self.c &= (1 << 27 - self.ct) - 1

    def finish(self):
        self.c = self.c | 0xFFFF if self.c | 0xFFFF < self.c + self.a else (self.c | 0xFFFF) - 0x8000
        for _ in range(2):
            self.c <<= self.ct
            self._byte_out()
        return bytes(self.out[1:]).removesuffix(b"\xff") + b"\xff\xac"

    def number(self, family, value):
        """A.2; None is out of band."""
        size = abs(value or 0)
        rank = max(rank for rank, (low, _) in enumerate(INTEGER_RANGES) if low <= size)
        low, bits = INTEGER_RANGES[rank]
        sign = "1" if value is None or value < 0 else "0"
        previous = 1
        for bit in map(int, sign + ("1" * rank + "0")[:5] + f"{size - low:0{bits}b}"):
            self.code(family, previous, bit)
            previous = previous << 1 | bit if previous < 256 else (previous << 1 | bit) & 511 | 256

    def symbol_id(self, value, bits):
        for left in range(bits, 0, -1):
            self.code("id", (1 << bits | value) >> left, value >> left - 1 & 1)

    def _pixels(self, family, contexts, pixels):
        pairs = contexts << 1 | pixels
        starts = np.flatnonzero(np.diff(pairs, prepend=-1))
        for pair, count in zip(
            pairs[starts].tolist(), np.diff(starts, append=len(pairs)).tolist(), strict=True
        ):
            self.code(family, pair >> 1, pair & 1, count)

    def generic(self, picture, template=0, adaptive=None, typical=False, skip=None):
        adaptive = adaptive or NOMINAL[template]
        offsets = [adaptive[each] if isinstance(each, int) else each for each in GENERIC[template]]
        was_typical = False
        for top in range(0, len(picture), 64):
            rows = picture[top : top + 64]
            for y, contexts in enumerate(contexts_of(picture, offsets, rows.shape, top), top):
                if typical:
                    is_typical = (picture[y] == (picture[y - 1] if y else False)).all()
                    self.code("generic", TYPICAL[template], int(is_typical != was_typical))
                    was_typical = is_typical
                if not was_typical:
                    coded = slice(None) if skip is None else ~skip[y]
                    self._pixels("generic", contexts[coded], picture[y][coded])

    def refinement(self, picture, reference, dx=0, dy=0, adaptive=(), typical=False):
        """Template 0 if there are `adaptive` pixels, otherwise template 1."""
        around = [(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)]
        own = [adaptive[0] if adaptive else (-1, -1), (0, -1), (1, -1), (-1, 0)]
        other = [adaptive[1], *around[1:]] if adaptive else [(0, -1), *around[3:6], *around[7:]]
        other = [each for each in other if each != (0, 0)] + [(0, 0)]
        near, block = (
            contexts_of(reference, [(x - dx, y - dy) for x, y in each], picture.shape)
            for each in (other, around)
        )
        contexts = contexts_of(picture, own, picture.shape) << 9 | near
        uniform, was_typical = (block == 0) | (block == 511), False
        for y, row in enumerate(picture):
            if typical:
                is_typical = (row == (block[y] == 511))[uniform[y]].all()
                self.code("refinement", 1, int(is_typical != was_typical))
                was_typical = is_typical
            coded = ~uniform[y] if was_typical else slice(None)
            self._pixels("refinement", contexts[y][coded], row[coded])


class Huffman:
    """Writes bits. `tables` has a `HuffmanTable`, or a plain bit count, for each family of numbers."""

    def __init__(self, tables=None):
        self.tables, self.text, self.statistics = tables, "", defaultdict(dict)

    def bits(self, value, count):
        self.text += f"{value:0{count}b}" if count else ""

    def append(self, data):
        self.text += "0" * (-len(self.text) % 8) + "".join(f"{byte:08b}" for byte in data)

    def finish(self):
        self.append(b"")
        return int(self.text or "0", 2).to_bytes(len(self.text) // 8)

    def number(self, family, value):
        table, value = self.tables[family], OUT_OF_BAND if value is None else value
        if isinstance(table, int):
            return self.bits(value, table)
        lines, code = zip(table.lows, table.range_bits, strict=True), 0
        for length, count in enumerate(table.counts):
            for _ in range(count):
                low, size = next(lines)
                offset = low - value if size < 0 else value - low
                if 0 <= offset < 1 << abs(size):
                    return self.bits(code << abs(size) | offset, length + abs(size))
                code += 1
            code <<= 1
        raise ValueError(f"the {family} table cannot code {value}")

    def symbol_id(self, value, bits):
        self.bits(value, max(bits, 1))

    def refinement(self, *arguments):
        coder = Arithmetic(self.statistics)
        coder.refinement(*arguments)
        data = coder.finish()
        self.number("size", len(data))
        self.append(data)
