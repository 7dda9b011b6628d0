"""One small JBIG2 stream for each feature. `FEATURES[name]()` gives the stream and the picture it means."""

import struct
from functools import cache, partial

import numpy as np

from tests.support import jbig2
from tests.support import jbig2_segments as segments
from tests.support.documents import blocks
from tests.support.jbig2 import AND, OR, REPLACE, UNKNOWN, XNOR, XOR, Stream
from tests.support.jbig2_coders import window
from tests.support.jbig2_segments import Instance

SHAPE = HEIGHT, WIDTH = 60, 157
OPERATORS = {"or": OR, "and": AND, "xor": XOR, "xnor": XNOR, "replace": REPLACE}
EFFECTS = [np.logical_or, np.logical_and, np.not_equal, np.equal, lambda old, new: new]
NOMINAL, MOVED = ((-1, -1), (-1, -1)), ((-3, -2), (2, 3))
FEATURES = {}


def feature(name, build, **options):
    FEATURES[name] = cache(partial(build, **options))


def noise(height, width, seed=0):
    return np.random.default_rng(seed).random((height, width)) < 0.4


def scene(seed=0):
    """Blocks, repeated rows, long runs of both colours and a patch of noise."""
    picture = ~np.asarray(blocks(WIDTH, HEIGHT, seed))
    picture[10:18, 5:], picture[30:41, :140], picture[45:55, 20:90] = False, True, noise(10, 70, seed)
    return picture


def paint(page, picture, x, y, operator=OR):
    covered = window(np.ones_like(picture), -x, -y, *page.shape[::-1])
    page[covered] = EFFECTS[operator](page, window(picture, -x, -y, *page.shape[::-1]))[covered]
    return page


GLYPHS = [noise(5 + index // 3 * 2, 4 + index % 3 * 3 + index // 3, index) for index in range(8)] + [
    noise(12, 70)
]


def scattered(glyphs, refined=False):
    """Instances in no order, some over the edges. Poppler, which checks refined ones, misdraws the left."""
    random = np.random.default_rng(1)
    places = random.integers((0 if refined else -6, -4), (WIDTH, HEIGHT), (45, 2)).tolist()
    instances = [Instance(index % len(glyphs), *place) for index, place in enumerate(places)]
    for index in range(0, len(instances), 4) if refined else ():
        height, width = glyphs[instances[index].number].shape
        changed = noise(height + index % 3 - 1, width + index % 5 - 2, index)
        instances[index] = instances[index]._replace(picture=changed)
    return instances


def typeset(glyphs, instances, operator=OR, black=False, shape=SHAPE):
    page = np.full(shape, black)
    for number, x, y, picture in instances:
        paint(page, glyphs[number] if picture is None else picture, x, y, operator)
    return page


def add_text(stream, glyphs, refers, **options):
    instances = scattered(glyphs, options.get("adaptive") is not None)
    stream.region(jbig2.TEXT, SHAPE, segments.text(glyphs, instances, **options), refers=refers)
    return stream, typeset(glyphs, instances, options.get("operator", OR), options.get("black", False))


def generic(**coding):
    stream = Stream(WIDTH, HEIGHT)
    stream.generic(scene(), **coding)
    return stream, scene()


def unknown_length(use_mmr, spare_rows):
    stream = Stream(WIDTH, HEIGHT, stripe_rows=HEIGHT)
    data = segments.generic(scene()[:-9], use_mmr=use_mmr) + b"\0\0" * use_mmr + (HEIGHT - 9).to_bytes(4)
    stream.region(jbig2.GENERIC, (HEIGHT - 9 + spare_rows, WIDTH), data, length=UNKNOWN)
    stream.generic(scene()[-9:], y=HEIGHT - 9)
    return stream, scene()


def stripes(height=HEIGHT, black=False, last_ends=True):
    """The second stripe has no region."""
    stream, page = Stream(WIDTH, height, black, stripe_rows=16), np.full(SHAPE, black)
    for top in range(0, HEIGHT, 16):
        if top != 16:
            stream.generic(scene()[top : top + 16], y=top, operator=XOR)
            paint(page, scene()[top : top + 16], 0, top, XOR)
        if last_ends or top + 16 < HEIGHT:
            stream.end_stripe(min(top + 16, HEIGHT) - 1)
    return stream, page


def combined(operator, kind):
    """A second region, not aligned to bytes, on top of a full page."""
    stream, page = generic()
    if kind == "generic":
        picture = noise(30, 100)
        stream.generic(picture, 13, 7, operator)
    else:
        picture = typeset(GLYPHS, scattered(GLYPHS), shape=(30, 100))
        refers = [stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS))]
        stream.region(
            jbig2.TEXT, (30, 100), segments.text(GLYPHS, scattered(GLYPHS)), 13, 7, operator, refers=refers
        )
    return stream, paint(page, picture, 13, 7, operator)


def refined(of_page=False, x=0, y=0, **coding):
    stream, rough = Stream(WIDTH, HEIGHT), scene()
    fine = rough[y:, x:].copy()
    fine[20:28, 60:99] ^= noise(8, 39)
    number = stream.generic(rough, immediate=of_page)
    data = segments.refinement(fine, rough[y:, x:], **coding)
    stream.region(jbig2.REFINEMENT, fine.shape, data, x, y, REPLACE, refers=[] if of_page else [number])
    return stream, paint(rough, fine, x, y, REPLACE)


def text(dictionary=None, first=0, **options):
    stream = Stream(WIDTH, HEIGHT, first=first)
    number = stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS, **dictionary or {}))
    return add_text(stream, GLYPHS, [number], **options)


def custom_tables():
    stream, numbers, tables = Stream(WIDTH, HEIGHT), [], {}
    for family in "dh", "dw", "fs", "ds", "dt":
        data, tables[family] = segments.custom_table(-3, [1, 0, 2, 4], out_of_band=family in ("dw", "ds"))
        numbers.append(stream.add(jbig2.TABLE, data))
    number = stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS, tables=tables, use_mmr=False), numbers[:2])
    return add_text(stream, GLYPHS, [number, *numbers[2:]], tables=tables, log_strip=2)


def shared_symbols():
    """Six references need the long form of the header."""
    shared = Stream()
    refers = [shared.add(jbig2.SYMBOLS, segments.symbols([glyph])) for glyph in GLYPHS[:5]]
    stream = Stream(WIDTH, HEIGHT, shared=shared)
    return add_text(stream, GLYPHS, [*refers, stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS[5:]))])


def reused_contexts():
    shared, statistics = Stream(), {}
    first = shared.add(jbig2.SYMBOLS, segments.symbols(GLYPHS[:4], statistics=statistics))
    stream = Stream(WIDTH, HEIGHT, shared=shared)
    data = segments.symbols(GLYPHS[4:], GLYPHS[:4], statistics=statistics, hidden=2)
    return add_text(stream, GLYPHS[2:], [stream.add(jbig2.SYMBOLS, data, [first])])


def aggregated(several, **coding):
    stream = Stream(WIDTH, HEIGHT)
    new, parts = [noise(8, 9, 20), noise(9, 7, 21)], [[Instance(2, 1, -1)], [Instance(len(GLYPHS), 0, 2)]]
    if several:
        parts.append([Instance(0, 0, 0), Instance(len(GLYPHS), 6, 3), Instance(3, 12, 1, noise(8, 9, 22))])
        new.append(typeset(GLYPHS + new, parts[-1], shape=(12, 22)))
    first = stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS))
    second = stream.add(jbig2.SYMBOLS, segments.symbols(new, GLYPHS, parts=parts, **coding), [first])
    return add_text(stream, GLYPHS + new, [second])


def halftone(count=11, grid=(0, 0, 5 << 8, 0), skips=False, operator=OR, black=False, **coding):
    stream, page = Stream(WIDTH, HEIGHT), np.full(SHAPE, black)
    patterns = [noise(4, 5, seed) for seed in range(count)]
    values, skip = np.random.default_rng(2).integers(0, count, (14, 33)), np.zeros((14, 33), bool)
    for (row, column), value in np.ndenumerate(values):
        x = grid[0] + row * grid[3] + column * grid[2] >> 8
        y = grid[1] + row * grid[2] - column * grid[3] >> 8
        skip[row, column] = not (-5 < x < WIDTH and -4 < y < HEIGHT)
        paint(page, patterns[value], x, y, operator)
    number = stream.add(jbig2.PATTERNS, segments.patterns(patterns, **coding))
    data = segments.halftone(
        values, count, grid, skip=skip if skips else None, operator=operator, black=black, **coding
    )
    stream.region(jbig2.HALFTONE, SHAPE, data, refers=[number])
    return stream, page


def with_file_segments():
    stream, page = generic()
    stream.add(jbig2.EXTENSION, struct.pack(">I", 0x20000000) + b"Title\0Fax\0\0")
    stream.add(jbig2.END_OF_PAGE)
    stream.add(jbig2.END_OF_FILE)
    return stream, page


for number in range(4):
    moved = [(-7, 0), (5, -3), (-128, -1), (0, -20)] if number == 0 else [(-6, -4)]
    feature(f"generic-{number}", generic, template=number)
    feature(f"generic-{number}-typical", generic, template=number, typical=True)
    feature(f"generic-{number}-adaptive", generic, template=number, adaptive=moved, typical=True)
    feature(f"symbols-{number}", text, dictionary={"template": number})
    feature(f"halftone-{number}", halftone, template=number)
    feature(f"text-corner-{number}", text, corner=number, log_strip=number)
    feature(f"text-corner-{number}-transposed", text, corner=number, transposed=True, s_offset=number - 2)
for name, operator in OPERATORS.items():
    feature(f"generic-{name}", combined, operator=operator, kind="generic")
    feature(f"text-region-{name}", combined, operator=operator, kind="text")
    feature(f"halftone-{name}", halftone, grid=(0, 0, 3 << 8, 0), operator=operator, black=operator == AND)
    if operator != REPLACE:
        feature(f"text-{name}", text, operator=operator, black=operator in (AND, XNOR))
for name, adaptive in {"0": NOMINAL, "0-adaptive": MOVED, "1": ()}.items():
    feature(f"refine-{name}", refined, adaptive=adaptive)
    feature(f"refine-{name}-typical", refined, adaptive=adaptive, typical=True)
    feature(f"text-refine-{name}", text, adaptive=adaptive)
    feature(f"symbol-refine-{name}", aggregated, several=False, adaptive=adaptive)
for name, use_mmr in {"arithmetic": False, "mmr": True}.items():
    feature(f"unknown-length-{name}", unknown_length, use_mmr=use_mmr, spare_rows=0)
    feature(f"unknown-length-{name}-short", unknown_length, use_mmr=use_mmr, spare_rows=9)
feature("generic-mmr", generic, use_mmr=True)
feature("stripes", stripes)
feature("stripes-black", stripes, black=True)
feature("stripes-unknown-height", stripes, height=UNKNOWN)
feature("stripes-last-implied", stripes, last_ends=False)
feature("refine-page", refined, of_page=True, adaptive=MOVED)
feature("refine-page-part", refined, of_page=True, x=11, y=5)
feature("huffman", text, dictionary={"tables": {}}, tables={}, log_strip=3)
feature("huffman-uncoded", text, dictionary={"tables": {}, "use_mmr": False}, tables={"dt": 13, "ds": 10})
feature("huffman-other", text, dictionary={"tables": {"dh": 5, "dw": 3}}, tables={"fs": 7, "ds": 9, "dt": 12})
feature("huffman-custom", custom_tables)
feature("huffman-text-refine", text, tables={"rdx": 14, "rdh": 14}, adaptive=NOMINAL)
feature("huffman-symbol-refine", aggregated, several=False, tables={})
feature("huffman-symbol-aggregate", aggregated, several=True, tables={})
feature("symbol-aggregate", aggregated, several=True, adaptive=NOMINAL)
feature("symbols-shared", shared_symbols)
feature("symbols-reused-contexts", reused_contexts)
feature("segment-numbers-16-bits", text, first=300)
feature("segment-numbers-32-bits", text, first=70000)
feature("halftone-mmr", halftone, use_mmr=True)
feature("halftone-one-pattern", halftone, count=1)
feature("halftone-slanted", halftone, grid=(-900, 2000, 1200, 300))
feature("halftone-skip", halftone, grid=(-900, 2000, 1200, 300), skips=True)
feature("file-segments", with_file_segments)
