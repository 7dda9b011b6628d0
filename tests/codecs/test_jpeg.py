"""JPEG rows against Pillow, with the headers that feeders and cameras really write."""

import io
import random

import numpy as np
import pytest
from PIL import Image

from pdfis.codecs.codings import Jpeg
from pdfis.codecs.decoders import open_decoder
from pdfis.codecs.jpeg import JpegDecoder
from pdfis.violations import Rule
from tests.support.documents import jpeg, photo
from tests.support.rows import decode, outcome, refusal

WIDTH, HEIGHT = 75, 50
PICTURE = photo(WIDTH, HEIGHT)
NOISE = Image.fromarray(np.random.default_rng(0).integers(0, 256, (200, 200, 3), np.uint8))
DATA = jpeg(PICTURE)


def rows(data, seed=None, size=(WIDTH, HEIGHT), components=3, transform=None):
    return decode(open_decoder(Jpeg(transform), *size, components, 8), data, size[0] * components, seed)


def by_pillow(data):
    return Image.open(io.BytesIO(data)).tobytes()


def distance(found, picture):
    return np.abs(np.frombuffer(found, np.uint8).astype(int) - np.asarray(picture).ravel()).mean()


def patched(data, marker, offset, new):
    at = data.index(marker) + offset
    return data[:at] + new + data[at + len(new) :]


def segment(code, body):
    return bytes([0xFF, code]) + (len(body) + 2).to_bytes(2) + body


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize(
    "options", [{"subsampling": 0}, {"subsampling": 1}, {"optimize": True}, {"restart_marker_blocks": 2}]
)
def test_matches_pillow_however_it_is_split(options, seed):
    data = jpeg(PICTURE, **options)
    assert rows(data, seed) == by_pillow(data)


def test_rows_come_out_before_the_data_ends():
    data, decoder = jpeg(NOISE), open_decoder(Jpeg(), 200, 200, 3, 8)
    decoder.feed(data[: len(data) // 2])
    assert 64 <= decoder.read(bytearray(200 * 600), 200) < 200


@pytest.mark.parametrize("declared", [0, 8, 65000, 65535])
@pytest.mark.parametrize("dnl", [b"", segment(0xDC, HEIGHT.to_bytes(2))])
def test_the_image_height_decides(declared, dnl):
    data = patched(DATA, b"\xff\xc0", 5, declared.to_bytes(2))
    assert rows(data[:-2] + dnl + data[-2:], 1) == by_pillow(DATA)


def test_a_frame_may_be_taller_or_padded_to_whole_blocks():
    assert distance(rows(DATA, size=(70, 20)), PICTURE.crop((0, 0, 70, 20))) < 3


@pytest.mark.parametrize(
    "data",
    [
        DATA[:-2],
        DATA + b"\r\n trailing words, and a good many of them",
        DATA[:-2] + bytes(300) + DATA[-2:],
        DATA[:2] + b"\xff\xff" + segment(0xE1, jpeg(PICTURE, progressive=True)) + b"pad" + DATA[2:],
    ],
    ids=["no end marker", "trailer", "zero padding", "thumbnail"],
)
def test_harmless_oddities(data):
    assert rows(data) == rows(data, 0) == by_pillow(DATA)


def test_colour_transform():
    marked = jpeg(PICTURE, keep_rgb=True)
    unmarked = marked.replace(b"Adobe", b"Other")
    assert distance(rows(marked, transform=1), PICTURE) < 3
    assert distance(rows(unmarked), PICTURE) < 3
    assert distance(rows(unmarked, transform=1), PICTURE) > 20
    assert distance(rows(DATA, transform=0), PICTURE.convert("YCbCr")) < 3
    adobe = segment(0xEE, b"Adobe\0\x64\0\0\0\0\1")
    assert rows(DATA[:2] + adobe + DATA[2:], transform=0) == by_pillow(DATA)


@pytest.mark.parametrize("reduction", [2, 4, 8])
def test_reduced_luma(reduction):
    want = PICTURE.convert("L").reduce(reduction)
    decoder = JpegDecoder(Jpeg(), WIDTH, HEIGHT, 3, reduction, luma=True)
    assert distance(decode(decoder, DATA, want.width, 1), want) < 3


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (jpeg(PICTURE, progressive=True), "progressive"),
        (jpeg(PICTURE.convert("CMYK")), "4 components"),
        (patched(DATA, b"\xff\xc0", 1, b"\xc9"), "arithmetic"),
        (patched(DATA, b"\xff\xc0", 4, b"\x0c"), "12 bits"),
        (patched(DATA, b"\xff\xda", 2, b"\0\x08\1"), "not interleaved"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_prohibited_kinds(data, words):
    found = refusal(rows, data)
    assert found.rule is Rule.PROHIBITED_CONTENT and words in found.message


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"not a picture",
        DATA[:100],
        DATA[:-40],
        DATA[:-40] + DATA[-2:],
        DATA[:-2] + b"stray bytes" * 9 + DATA[-2:],
        jpeg(PICTURE, restart_marker_blocks=2).replace(b"\xff\xd1", b"\xff\xd5"),
        jpeg(PICTURE.convert("L")),
        jpeg(photo(60, HEIGHT)),
    ],
    ids=range(9),
)
def test_damage(data, seed):
    assert refusal(rows, data, seed).rule is Rule.IMAGE_DAMAGED


def test_a_header_cannot_grow_for_ever():
    for filler in (segment(0xFE, b"") * 2000, segment(0xDB, bytes(65) * 900)):
        assert refusal(rows, DATA[:2] + filler + DATA[2:]).rule is Rule.LIMIT_EXCEEDED


def test_mutated_data_has_one_outcome_for_every_split():
    chance, original = random.Random(2), jpeg(NOISE)
    seen = set()
    for seed in range(1, 200):
        data = bytearray(original)
        data[chance.randrange(700 if seed % 2 else len(data))] = chance.randrange(256)
        whole, split = (outcome(rows, bytes(data), each, NOISE.size) for each in (None, seed))
        assert whole == split
        seen.add(whole is Rule.IMAGE_DAMAGED)
    assert seen == {True, False}


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_a_long_run_of_fill_bytes_reads_alike_however_it_is_split(seed):
    plain = jpeg(NOISE, restart_marker_rows=1)
    marker = plain.index(b"\xff\xd1", plain.index(b"\xff\xda"))
    filled = plain[:marker] + b"\xff" * 100_000 + plain[marker:]
    assert rows(filled, seed, NOISE.size) == rows(plain, None, NOISE.size)
