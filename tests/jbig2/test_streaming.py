"""When rows leave, and what is held until then."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from PIL import Image

from pdfis.codecs.jbig2 import Jbig2Decoder, Jbig2Globals
from tests.support import jbig2
from tests.support import jbig2_segments as segments
from tests.support.documents import blocks
from tests.support.jbig2 import Stream, decode, drain, encode_page, unpack
from tests.support.jbig2_features import FEATURES, GLYPHS, MOVED, noise, paint, scattered, typeset

A4 = A4_HEIGHT, A4_WIDTH = 7016, 4960
A4_BYTES = A4_HEIGHT * A4_WIDTH // 8


def rows_after(data, width, height, length=None):
    decoder = Jbig2Decoder(width, height, None, length)
    decoder.feed(data)
    return unpack(b"".join(drain(decoder, width)), width)


def peak_bytes(data, width, height, length=None):
    decoder, rows = Jbig2Decoder(width, height, None, length), 0
    tracemalloc.start()
    try:
        for start in range(0, len(data), 1 << 16):
            decoder.feed(data[start : start + (1 << 16)])
            rows += sum(map(len, drain(decoder, width)))
        decoder.finish()
        rows += sum(map(len, drain(decoder, width)))
        assert rows == (width + 7) // 8 * height
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@cache
def white_a4():
    return segments.generic(np.zeros(A4, bool), use_mmr=True)


def test_a_stripe_leaves_with_its_end_of_stripe_segment():
    picture, stream = noise(40, 90), Stream(90, 80, stripe_rows=40)
    stream.generic(picture)
    assert len(rows_after(stream.data, 90, 80)) == 0
    stream.end_stripe(39)
    assert np.array_equal(rows_after(stream.data, 90, 80), picture)


@pytest.mark.parametrize("use_mmr", [False, True])
def test_the_last_region_leaves_while_it_arrives(use_mmr):
    picture = blocks(800, 600)
    data = encode_page(picture, use_mmr=use_mmr)
    rows = rows_after(data[: len(data) // 2], 800, 600, len(data))
    assert len(rows) > 200
    assert np.array_equal(rows, ~np.asarray(picture)[: len(rows)])


def test_no_row_leaves_while_a_later_region_could_change_it():
    stream, picture = FEATURES["generic-xor"]()
    first_region = FEATURES["generic-0"]()[0].data
    for length in None, len(stream.data):
        assert len(rows_after(first_region, *picture.shape[::-1], length)) == 0


def test_a_streamed_page_holds_no_page_bitmap():
    stream = Stream(A4_WIDTH, A4_HEIGHT)
    stream.region(jbig2.GENERIC, A4, white_a4())
    assert peak_bytes(stream.data, A4_WIDTH, A4_HEIGHT, len(stream.data)) < 512 << 10


def test_an_unstriped_page_holds_one_bitmap_whatever_is_painted_on_it():
    stream = Stream(A4_WIDTH, A4_HEIGHT)
    text = segments.text(GLYPHS, scattered(GLYPHS))
    refers = [stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS))]
    stream.region(jbig2.TEXT, A4, text, refers=refers)
    stream.region(jbig2.GENERIC, A4, white_a4())
    stream.region(jbig2.TEXT, A4, text, refers=refers)
    stream.region(jbig2.REFINEMENT, A4, b"\x01\xff\xac")
    assert peak_bytes(stream.data, A4_WIDTH, A4_HEIGHT) < A4_BYTES + (512 << 10)


def test_a_striped_page_frees_its_stripes_and_their_symbols():
    symbol = [np.ones((200, 4000), bool)]
    dictionary = segments.symbols(symbol, tables={})
    text = segments.text(symbol, [segments.Instance(0, 5, 5)])
    stream = Stream(A4_WIDTH, jbig2.UNKNOWN, stripe_rows=256)
    for top in range(0, 60 * 256, 256):
        refers = [stream.add(jbig2.SYMBOLS, dictionary)]
        stream.region(jbig2.TEXT, (256, A4_WIDTH), text, y=top, refers=refers, retain=False)
        stream.end_stripe(top + 255)
    assert peak_bytes(stream.data, A4_WIDTH, 60 * 256) < 2 << 20


def test_a_small_dictionary_survives_a_wrong_retain_bit():
    stream = Stream(90, 80, stripe_rows=40)
    refers = [stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS))]
    for top in 0, 40:
        data = segments.text(GLYPHS, scattered(GLYPHS))
        stream.region(jbig2.TEXT, (40, 90), data, y=top, refers=refers, retain=False)
        stream.end_stripe(top + 39)
    stripe = typeset(GLYPHS, scattered(GLYPHS), shape=(40, 90))
    assert np.array_equal(decode(stream.data, (80, 90)), np.vstack([stripe, stripe]))


@pytest.mark.parametrize("length", [None, jbig2.UNKNOWN])
def test_the_coded_bytes_of_a_generic_region_are_not_gathered(length):
    coded = np.random.default_rng(0).integers(0, 255, 1 << 20, np.uint8).tobytes()
    stream = Stream(2000, 1000)
    data = b"\x06\x02\xff" + coded * 3 + b"\xff\xac" + (1000).to_bytes(4)
    stream.region(jbig2.GENERIC, (1000, 2000), data, length=length)
    assert peak_bytes(stream.data, 2000, 1000) < 1 << 20


@pytest.mark.parametrize("tell_length", [False, True])
def test_contexts_reach_across_the_bands_of_a_large_region(tell_length):
    rough = ~np.asarray(blocks(4000, 300))
    fine = rough ^ (np.random.default_rng(0).random(rough.shape) < 0.002)
    stream = Stream(4000, 300)
    stream.generic(rough, adaptive=[(3, -1), (0, -128), (-9, -70), (1, -3)])
    stream.region(
        jbig2.REFINEMENT, fine.shape, segments.refinement(fine, rough, MOVED), operator=jbig2.REPLACE
    )
    assert np.array_equal(decode(stream.data, fine.shape, tell_length=tell_length), fine)


def test_a_large_text_region_is_combined_as_a_whole():
    shape = 2300, 4000
    instances = [segments.Instance(index % 9, index * 7 % 50, index * 5) for index in range(460)]
    stream = Stream(4000, 2300, black=True)
    refers = [stream.add(jbig2.SYMBOLS, segments.symbols(GLYPHS))]
    stream.region(jbig2.TEXT, shape, segments.text(GLYPHS, instances), operator=jbig2.XOR, refers=refers)
    expected = np.ones(shape, bool)
    expected[:, :200] = ~typeset(GLYPHS, instances, shape=(2300, 200))
    assert np.array_equal(decode(stream.data, shape), expected)


def test_decoders_on_many_threads_share_globals_and_leave_them_unchanged():
    stream, picture = FEATURES["symbols-reused-contexts"]()
    shared = Jbig2Globals(stream.globals)
    size = shared.size

    def read(_):
        decoder = Jbig2Decoder(*picture.shape[::-1], shared)
        decoder.feed(stream.data)
        decoder.finish()
        return unpack(b"".join(drain(decoder, picture.shape[1])), picture.shape[1])

    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(each, picture) for each in pool.map(read, range(40)))
    assert shared.size == size > 0


def test_a_page_larger_than_the_image_is_cropped():
    picture = noise(50, 90)
    data = encode_page(Image.fromarray(~picture), stripe_rows=16)
    assert np.array_equal(decode(data, (21, 43)), picture[:21, :43])


def test_a_region_is_clipped_to_the_page():
    stream = Stream(30, 20)
    stream.generic(noise(40, 40), 9, 5)
    stream.generic(noise(8, 8), 0xFFFFFFF0, 0xFFFFFFF0)
    expected = paint(np.zeros((20, 30), bool), noise(40, 40), 9, 5)
    assert np.array_equal(decode(stream.data + b"\r\n", (20, 30)), expected)


@pytest.mark.parametrize("black", [False, True])
def test_a_page_without_regions_has_its_default_colour(black):
    assert np.array_equal(decode(Stream(30, 20, black).data, (20, 30)), np.full((20, 30), black))
