"""The data of each kind of JBIG2 segment. A region's lacks the information field, which `Stream` adds."""

import struct
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pdfis.codecs.jbig2.huffman import OUT_OF_BAND, HuffmanTable, standard_table
from tests.support.jbig2_coders import NOMINAL, Arithmetic, Huffman, mmr

# The standard tables that each family of numbers can select, and the selection's place in the flags.
SYMBOL_TABLES = {"dh": ((4, 5), 2), "dw": ((2, 3), 4)}
TEXT_TABLES = {"fs": ((6, 7), 0), "ds": ((8, 9, 10), 2), "dt": ((11, 12, 13), 4)}
TEXT_TABLES |= {name: ((15, 14), 6 + 2 * index) for index, name in enumerate(["rdw", "rdh", "rdx", "rdy"])}


class Instance(NamedTuple):
    """Symbol `number` with its top left corner at x, y, refined to `picture` if there is one."""

    number: int
    x: int
    y: int
    picture: np.ndarray | None = None


def offsets(adaptive):
    return b"".join(struct.pack("bb", *pixel) for pixel in adaptive)


def generic(picture, template=0, adaptive=None, typical=False, use_mmr=False):
    if use_mmr:
        return b"\x01" + mmr(picture)
    coder = Arithmetic()
    coder.generic(picture, template, adaptive, typical)
    return bytes([template << 1 | typical << 3]) + offsets(adaptive or NOMINAL[template]) + coder.finish()


def refinement(picture, reference, adaptive=(), typical=False):
    coder = Arithmetic()
    coder.refinement(picture, reference, 0, 0, adaptive, typical)
    return bytes([(not adaptive) | typical << 1]) + offsets(adaptive) + coder.finish()


def custom_table(low, sizes, out_of_band=False):
    """The segment's data and its table. Ranges of 2**size values start at `low`; all codes are as long."""
    length, lines, high, bits = (len(sizes) + 2).bit_length(), [], low, Huffman()
    for size in sizes:
        lines.append((length, size, high))
        bits.bits(length << 8 | size, 16)
        high += 1 << size
    bits.append([length] * (2 + out_of_band))
    lines += [(length, -32, low - 1), (length, 32, high), (length * out_of_band, 0, OUT_OF_BAND)]
    return struct.pack(">Bii", 0x7E | out_of_band, low, high) + bits.finish(), HuffmanTable(lines)


def _huffman(choices, families):
    """A coder and its selection flags. A choice is a standard table's number or a custom table."""
    tables, flags = dict.fromkeys(["size", "count", "run"], standard_table(1)) | {"ri": 1}, 0
    for name, (numbers, shift) in (TEXT_TABLES | SYMBOL_TABLES).items():
        choice = choices.get(name, numbers[0])
        tables[name] = standard_table(choice) if choice in numbers else choice
        if name in families:
            flags |= (sorted(numbers).index(choice) if choice in numbers else 3) << shift
    return Huffman(tables), flags


def _code_instances(coder, symbols, instances, adaptive, corner=1, transposed=False, log_strip=0, s_offset=0):
    """6.4.5. `adaptive` is None if nothing is refined."""

    def place(instance):
        height, width = (symbols[instance.number] if instance.picture is None else instance.picture).shape
        if transposed:
            return instance.x + (width - 1) * (corner >> 1), instance.y, height
        return instance.y + (height - 1) * (1 - corner % 2), instance.x, width

    ordered = sorted(instances, key=lambda instance: place(instance)[0] >> log_strip)
    last_strip, first_s = min(-1, (place(ordered[0])[0] >> log_strip) - 1) if ordered else -1, 0
    coder.number("dt", -last_strip)
    for strip, members in groupby(ordered, lambda instance: place(instance)[0] >> log_strip):
        coder.number("dt", strip - last_strip)
        last_strip, end = strip, None
        for instance in members:
            t, s, extent = place(instance)
            if end is None:
                coder.number("fs", s - first_s)
                first_s = s
            else:
                coder.number("ds", s - end - s_offset)
            end = s + extent - 1
            if log_strip:
                coder.number("it", t - (strip << log_strip))
            coder.symbol_id(instance.number, (len(symbols) - 1).bit_length())
            if adaptive is not None:
                _code_refined(coder, symbols[instance.number], instance.picture, adaptive)
        coder.number("ds", None)


def _code_refined(coder, symbol, picture, adaptive):
    coder.number("ri", int(picture is not None))
    if picture is not None:
        taller, wider = np.subtract(picture.shape, symbol.shape).tolist()
        for family, value in ("rdw", wider), ("rdh", taller), ("rdx", 1), ("rdy", -1):
            coder.number(family, value)
        coder.refinement(picture, symbol, wider // 2 + 1, taller // 2 - 1, adaptive)


def text(symbols, instances, tables=None, adaptive=None, operator=0, black=False, **layout):
    """Huffman coded if `tables` is a dict of choices. `layout` is as for `_code_instances`."""
    layout = {"corner": 1, "transposed": False, "log_strip": 0, "s_offset": 0} | layout
    flags = (tables is not None) | (adaptive is not None) << 1 | layout["log_strip"] << 2
    flags |= layout["corner"] << 4 | layout["transposed"] << 6 | operator << 7 | black << 9
    head = struct.pack(">H", flags | (layout["s_offset"] & 31) << 10 | (adaptive == ()) << 15)
    coder = Arithmetic()
    if tables is not None:
        coder, selections = _huffman(tables, TEXT_TABLES if adaptive is not None else ("fs", "ds", "dt"))
        head += struct.pack(">H", selections)
        coder.tables["it"] = layout["log_strip"]
        _code_symbol_ids(coder, len(symbols))
    _code_instances(coder, symbols, instances, adaptive, **layout)
    return head + offsets(adaptive or ()) + struct.pack(">I", len(instances)) + coder.finish()


def _code_symbol_ids(coder, count):
    """Gives every symbol a code of the same length, using the run code that repeats (7.4.3.1.7)."""
    length = max(1, (count - 1).bit_length())
    for code in range(35):
        coder.bits(code in (length, 32), 4)
    repeats, single = divmod(count - 1, 6)
    coder.text += "0" + "111" * repeats + "0" * single
    coder.append(b"")


def symbols(new, inputs=(), tables=None, template=0, use_mmr=True, parts=None, adaptive=(), **options):
    """A dictionary of `new`, exporting all but the first `hidden` of `inputs` and `new`.

    `parts` has, for each new symbol, the instances that it is made from. `statistics` is a dict that is
    retained, and reused unless it is empty.
    """
    statistics, hidden, known = options.get("statistics"), options.get("hidden", 0), [*inputs, *new]
    flags = (parts is not None) << 1 | bool(statistics) << 8 | (statistics is not None) << 9
    flags |= (parts is not None and not adaptive) << 12
    if tables is None:
        coder, flags, pixels = Arithmetic(), flags | template << 10, NOMINAL[template]
        for family in "generic", "refinement":
            coder.statistics[family] = {} if statistics is None else statistics.setdefault(family, {})
    else:
        coder, selections = _huffman(tables, SYMBOL_TABLES)
        flags, pixels = flags | selections | 1, []
    last_height = 0
    for height, group in groupby(enumerate(new), lambda member: len(member[1])):
        coder.number("dh", height - last_height)
        last_height, last_width, members = height, 0, list(group)
        for index, picture in members:
            coder.number("dw", picture.shape[1] - last_width)
            last_width = picture.shape[1]
            if parts is not None:
                _code_aggregate(coder, known, picture, parts[index], adaptive)
            elif tables is None:
                coder.generic(picture, template)
        coder.number("dw", None)
        if tables is not None and parts is None:
            collective = np.hstack([picture for _, picture in members])
            data = mmr(collective) if use_mmr else np.packbits(collective, axis=1).tobytes()
            coder.number("size", len(data) if use_mmr else 0)
            coder.append(data)
    coder.number("run", hidden)
    coder.number("run", len(known) - hidden)
    counts = struct.pack(">II", len(known) - hidden, len(new))
    return struct.pack(">H", flags) + offsets([*pixels, *adaptive]) + counts + coder.finish()


def _code_aggregate(coder, known, picture, instances, adaptive):
    coder.number("count", len(instances))
    if len(instances) > 1:
        return _code_instances(coder, known, instances, adaptive)
    number, x, y, _ = instances[0]
    coder.symbol_id(number, (len(known) - 1).bit_length())
    coder.number("rdx", x)
    coder.number("rdy", y)
    return coder.refinement(picture, known[number], x, y, adaptive)


def _code_pictures(pictures, template, use_mmr, adaptive=None, skip=None):
    if use_mmr:
        return b"".join(map(mmr, pictures))
    coder = Arithmetic()
    for picture in pictures:
        coder.generic(picture, template, adaptive, skip=skip)
    return coder.finish()


def patterns(pictures, template=0, use_mmr=False):
    height, width = pictures[0].shape
    data = _code_pictures([np.hstack(pictures)], template, use_mmr, [(-width, 0), *NOMINAL[template][1:]])
    return struct.pack(">BBBI", use_mmr | template << 1, width, height, len(pictures) - 1) + data


def halftone(values, count, grid, template=0, use_mmr=False, skip=None, operator=0, black=False):
    """`values` index `count` patterns; `grid` is HGX, HGY, HRX and HRY."""
    gray = values ^ values >> 1 if skip is None else np.where(skip, 0, values ^ values >> 1)
    planes = [gray >> bit & 1 == 1 for bit in reversed(range((count - 1).bit_length()))]
    flags = use_mmr | template << 1 | (skip is not None) << 3 | operator << 4 | black << 7
    head = struct.pack(">BIIiiHH", flags, *values.shape[::-1], *grid)
    return head + _code_pictures(planes, template, use_mmr, skip=skip)
