"""Damage and excess are refused by name. Nothing else is ever raised."""

import random
import struct

import numpy as np
import pytest

from pdfis.codecs.jbig2 import Jbig2Decoder, Jbig2Globals, limits
from pdfis.violations import DocumentError, Rule
from tests.support import jbig2
from tests.support import jbig2_segments as segments
from tests.support.jbig2 import UNKNOWN, Stream, decode, drain
from tests.support.jbig2_coders import Arithmetic
from tests.support.jbig2_features import FEATURES, GLYPHS, HEIGHT, SHAPE, WIDTH, noise
from tests.support.jbig2_segments import Instance

DOT = [np.ones((1, 1), bool)]
SYMBOLS = segments.symbols(GLYPHS)
TEXT = segments.text(GLYPHS, [Instance(8, 0, 0)])
PATTERNS = segments.patterns(GLYPHS[:1] * 3)
GENERIC = segments.generic(noise(8, 8))
TEMPLATE_1_DICTIONARY = b"\x04\x00\x03\xff"


def refusal(data, shape=SHAPE, shared=None, **options):
    with pytest.raises(DocumentError) as caught:
        decode(data, shape, shared, **options)
    return caught.value.violation


def page(*additions, **options):
    """Each addition is the arguments of `Stream.add`. They are numbered from 1."""
    stream = Stream(**{"width": WIDTH, "height": HEIGHT} | options)
    for addition in additions:
        stream.add(*addition)
    return stream.data


def region(kind, data, refers=(), shape=(8, 8), y=0, flags=0, length=None):
    return kind + 2, struct.pack(">IIIIB", shape[1], shape[0], 0, y, flags) + data, refers, True, length


def dictionary_of(count, *numbers):
    coder = Arithmetic()
    for family, value in numbers:
        coder.number(family, value)
    return jbig2.SYMBOLS, TEMPLATE_1_DICTIONARY + struct.pack(">II", count, count) + coder.finish()


def end_of_stripe(row):
    return jbig2.END_OF_STRIPE, row.to_bytes(4)


DAMAGED = {
    "no page information": b"",
    "before the page information": page(region(jbig2.GENERIC, GENERIC))[30:],
    "second page": page() * 2,
    "page of 156 × 60 is smaller": page(width=WIDTH - 1),
    "page of 157 × 59 is smaller": page(height=HEIGHT - 1),
    "ends after 16 of 60 rows": page(end_of_stripe(15), stripe_rows=16),
    "ends after 59 of 60 rows": page(end_of_stripe(58), height=UNKNOWN, stripe_rows=60),
    "ends before the region": page((jbig2.SYMBOLS, SYMBOLS)),
    "above the one before": page(end_of_stripe(15), end_of_stripe(7), stripe_rows=16),
    "starts at row 15": page(end_of_stripe(15), region(jbig2.GENERIC, GENERIC, y=15), stripe_rows=16),
    "refines row 0": page(end_of_stripe(15), region(jbig2.REFINEMENT, b"\x01"), stripe_rows=16),
    "unknown type 1": page((1,)),
    "has no length": page(region(jbig2.TEXT, TEXT, length=UNKNOWN)),
    "impossible row count 9": page(region(jbig2.GENERIC, GENERIC + (9).to_bytes(4), length=UNKNOWN)),
    "marked as necessary": page((jbig2.EXTENSION, b"\x80\0\0\0")),
    "extended template": page(region(jbig2.GENERIC, b"\x10" + bytes(30))),
    "in colour": page(region(jbig2.GENERIC, GENERIC, flags=8)),
    "no combination operator 5": page(region(jbig2.GENERIC, GENERIC, flags=5)),
    "shorter than its content": page(region(jbig2.GENERIC, GENERIC[:4])),
    "ends before row 9": page(
        region(jbig2.GENERIC, segments.generic(noise(8, 8), use_mmr=True), shape=(9, 8))
    ),
    "arithmetic code ends early": page(
        region(jbig2.GENERIC, segments.generic(noise(40, 40))[:99], shape=(40, 40))
    ),
    "check the image's JBIG2Globals": FEATURES["symbols-shared"]()[0].data,
    "symbol or pattern 0, but only 0": page(region(jbig2.TEXT, TEXT)),
    "symbol or pattern 3, but only 3": page(
        (jbig2.PATTERNS, PATTERNS),
        region(jbig2.HALFTONE, segments.halftone(np.array([[3]]), 3, (0,) * 4), [1]),
    ),
    "exactly one pattern dictionary": page(region(jbig2.HALFTONE, bytes(21))),
    "patterns without pixels": page((jbig2.PATTERNS, bytes(9))),
    "table that does not exist": page((jbig2.SYMBOLS, b"\x00\x0d" + bytes(8))),
    "more codes than": page((jbig2.TABLE, struct.pack(">Bii", 0x7E, 0, 1) + bytes([1, 0, 1, 1]))),
    "more than 32 bits": page((jbig2.TABLE, struct.pack(">Bii", 0x7E, 0, 1) + bytes([1, 200, 2, 2]))),
    "were not retained": page((jbig2.SYMBOLS, SYMBOLS), (jbig2.SYMBOLS, b"\x01" + SYMBOLS[1:], [1])),
    "-1 pixels wide": page(dictionary_of(1, ("dh", 1), ("dw", -1))),
    "-1 pixels high": page(dictionary_of(1, ("dh", -1), ("dw", 1))),
    "out-of-band": page(dictionary_of(1, ("dh", None))),
    "more symbols than it announces": page(dictionary_of(1, ("dh", 0), ("dw", 1), ("dw", 1))),
    "symbols that it does not have": page(dictionary_of(1, ("dh", 0), ("dw", 1), ("dw", None), ("run", 2))),
    "exports 0 symbols, not 1": page(dictionary_of(1, ("dh", 0), ("dw", 1), ("dw", None), ("run", 1))),
}

BIG_GENERIC = region(jbig2.GENERIC, b"\x01" + b"\xff" * 2000, shape=(16000, 16000))
EXCESSIVE = {
    "unstriped page of 16000 × 16000": page(width=16000, height=16000),
    "more than 2 MiB of bitmaps": page(dictionary_of(1, ("dh", 20000), ("dw", 20000))),
    "MiB of bitmaps at once": page(
        region(jbig2.TEXT, segments.text(DOT, []), shape=(16000, 16000)),
        width=16000,
        height=16000,
        stripe_rows=16000,
    ),
    "bytes in one segment": page((jbig2.SYMBOLS, b"", (), True, limits.MAX_SEGMENT_BYTES + 1)),
    "pixels in a row": page(region(jbig2.GENERIC, GENERIC, shape=(1, limits.MAX_SIDE + 1))),
    "rows in a bitmap": page(dictionary_of(1, ("dh", limits.MAX_SIDE + 1), ("dw", 0))),
    "rows in a region": page(region(jbig2.REFINEMENT, b"\x01", shape=(limits.MAX_SIDE + 1, 1))),
    "symbols in one dictionary": page(dictionary_of(limits.MAX_SYMBOLS + 1)),
    "symbols in use at once": page(
        (jbig2.SYMBOLS, SYMBOLS), region(jbig2.TEXT, TEXT, [1] * (limits.MAX_SYMBOLS // len(GLYPHS) + 1))
    ),
    "patterns in one dictionary": page((jbig2.PATTERNS, struct.pack(">BBBI", 0, 1, 1, limits.MAX_SYMBOLS))),
    "lines in a Huffman table": page((jbig2.TABLE, struct.pack(">Bii", 0, 0, 1 << 20) + bytes(2000))),
    "references in one segment": page()
    + struct.pack(">IBI", 1, 0, 7 << 29 | limits.MAX_SEGMENTS + 1)
    + bytes(9),
    "65537 segments": page() + page((jbig2.EXTENSION, bytes(4)))[30:] * limits.MAX_SEGMENTS,
}

LABORIOUS = {
    "generic": page(BIG_GENERIC),
    "rows without pixels": page(region(jbig2.GENERIC, GENERIC, shape=(UNKNOWN, 0))),
    "halftone grid": page(
        (jbig2.PATTERNS, segments.patterns(DOT)),
        region(jbig2.HALFTONE, struct.pack(">BIIiiHH", 0, UNKNOWN, UNKNOWN, 0, 0, 0, 0), [1]),
    ),
    "instances": page(
        (jbig2.SYMBOLS, segments.symbols(DOT)),
        region(jbig2.TEXT, segments.text(DOT, [Instance(0, 0, 0)] * 5000), [1]),
    ),
    "empty height classes": page(dictionary_of(1, *[("dh", 0), ("dw", None)] * 1000)),
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damage_is_named(message):
    violation = refusal(DAMAGED[message])
    assert violation.rule == Rule.IMAGE_DAMAGED
    assert message in violation.message


@pytest.mark.parametrize("message", EXCESSIVE)
def test_limits_are_named(message, monkeypatch):
    monkeypatch.setattr(limits, "BASE_WORK", 1 << 26)
    violation = refusal(EXCESSIVE[message])
    assert violation.rule == Rule.LIMIT_EXCEEDED
    assert message in violation.message


@pytest.mark.parametrize("name", LABORIOUS)
def test_every_loop_pays_for_its_work(name, monkeypatch):
    monkeypatch.setattr(limits, "BASE_WORK", 50_000)
    assert decode(FEATURES["symbols-0"]()[0].data, SHAPE).any()
    assert "more work" in refusal(LABORIOUS[name]).message


def test_work_is_limited_by_default_and_whatever_the_image_size(monkeypatch):
    assert refusal(page(BIG_GENERIC)).rule == Rule.LIMIT_EXCEEDED
    monkeypatch.setattr(limits, "MAX_WORK", WIDTH * HEIGHT)
    assert "more work" in refusal(FEATURES["generic-0"]()[0].data).message


def test_a_small_image_cannot_take_the_work_of_a_large_one():
    large = region(jbig2.GENERIC, b"\x01" + b"\xff" * 500, shape=(4000, 4000))
    assert "more work" in refusal(page(large)).message
    assert not decode(page(large, width=4000, height=4000), (4000, 4000)).any()


@pytest.mark.parametrize("immediate", [False, True])
def test_a_small_image_cannot_take_the_memory_of_a_large_one(immediate):
    kind, *rest = region(jbig2.TEXT, segments.text(DOT, []), shape=(5000, 5000))
    data = page((kind if immediate else jbig2.TEXT, *rest), (jbig2.END_OF_PAGE,), width=5000, height=5000)
    assert "MiB of bitmaps at once" in refusal(data).message
    assert not decode(data, (5000, 5000)).any()


def test_memory_is_limited_whatever_the_image_size():
    data = page(dictionary_of(1, ("dh", 20000), ("dw", 20000)), width=10000, height=10000)
    assert "more than 32 MiB" in refusal(data, (10000, 10000)).message


def test_empty_dictionaries_count_towards_the_size_of_globals():
    shared = Stream()
    for _ in range(100):
        shared.add(*dictionary_of(0))
    assert Jbig2Globals(shared.data).size > 100 * 256


def test_globals_have_a_work_limit_and_no_page():
    shared = Stream()
    shared.add(jbig2.PATTERNS, struct.pack(">BBBI", 1, 255, 255, 4000) + b"\xff" * 40)
    with pytest.raises(DocumentError, match="more work"):
        Jbig2Globals(shared.data)
    with pytest.raises(DocumentError, match="belongs to a page"):
        Jbig2Globals(page())


def test_legal_paper_at_1200_dpi_is_admitted_unstriped():
    width, height = 10200, 16800
    decoder = Jbig2Decoder(width, height)
    white = region(jbig2.GENERIC, b"\x01" + b"\xff" * (height // 8), shape=(height, width))
    decoder.feed(page(white, width=width, height=height))
    decoder.finish()
    assert sum(slab.count(0xFF) for slab in drain(decoder, width, 256)) == width // 8 * height


@pytest.mark.parametrize("tell_length", [False, True])
@pytest.mark.parametrize("name", ["generic-0", "generic-mmr", "huffman", "halftone-0", "refine-1"])
def test_data_cut_anywhere_after_the_page_information_is_damage(name, tell_length):
    data = FEATURES[name]()[0].data
    for length in range(len(page()) + 1, len(data)):
        assert refusal(data[:length], tell_length=tell_length).rule == Rule.IMAGE_DAMAGED


def test_an_error_is_raised_again_instead_of_rows():
    decoder = Jbig2Decoder(WIDTH, HEIGHT)
    decoder.feed(page((1,)))
    for _ in range(2):
        with pytest.raises(DocumentError, match="unknown type"):
            decoder.read(bytearray(100), 1)


def outcome(data, shared, **options):
    try:
        picture = decode(data, SHAPE, shared, **options)
    except DocumentError as error:
        assert error.violation.rule in (Rule.IMAGE_DAMAGED, Rule.LIMIT_EXCEEDED)
        return None
    assert picture.shape == SHAPE
    return picture.tobytes()


def mutated(data, generator):
    changed = bytearray(data)
    for _ in range(generator.randint(1, 3)):
        place = generator.randrange(generator.choice([min(90, len(data)), len(data)]))
        changed[place] = generator.choice([0, 255, generator.randrange(256), changed[place] ^ 1 << place % 8])
    return bytes(changed)


@pytest.mark.parametrize("name", FEATURES)
def test_mutated_streams_decode_or_are_refused_however_they_are_split(name, monkeypatch):
    monkeypatch.setattr(limits, "BASE_WORK", 1 << 19)
    stream, generator = FEATURES[name]()[0], random.Random(name)
    for _ in range(25):
        data, shared = mutated(stream.data, generator), stream.globals
        if shared and generator.random() < 0.5:
            data, shared = stream.data, mutated(shared, generator)
        assert outcome(data, shared) == outcome(
            data, shared, piece=generator.randint(1, 60), tell_length=True
        )
