"""Flate and raw samples. Predictors are checked against qpdf's."""

import tracemalloc
import zlib

import numpy as np
import pikepdf
import pytest

from pdfis.codecs.codings import G4, Flate, Jpeg, Raw
from pdfis.codecs.decoders import open_decoder
from pdfis.violations import Rule
from tests.support.rows import decode, refusal


def gray(coding, data, seed=None, width=10, height=10):
    return decode(open_decoder(coding, width, height, 1, 8), data, width, seed)


@pytest.mark.parametrize("predictor", [2, 15])
@pytest.mark.parametrize("colors", [1, 3])
@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_predictors_match_qpdf(predictor, colors, bits):
    stride, tagged = (21 * colors * bits + 7) // 8, predictor >= 10
    coded = np.random.default_rng(bits).integers(0, 256, (30, stride + tagged), np.uint8)
    if tagged:
        coded[:, 0] %= 5
    data = zlib.compress(coded.tobytes())
    with pikepdf.new() as pdf:
        parameters = pikepdf.Dictionary(Predictor=predictor, Colors=colors, BitsPerComponent=bits, Columns=21)
        want = pdf.make_stream(data, Filter=pikepdf.Name.FlateDecode, DecodeParms=parameters).read_bytes()
    for seed in (None, 0):
        decoder = open_decoder(Flate(predictor, colors, bits, 21), 21, 30, colors, bits)
        assert decode(decoder, data, stride, seed) == want


def test_predictor_rows_need_not_be_image_rows():
    data = zlib.compress(b"\2\1" * 60_000)
    assert gray(Flate(12), data, width=300, height=200) == bytes((n + 1) % 256 for n in range(60_000))


def test_raw_rows_ignore_what_follows_them():
    assert gray(Raw(), bytes(range(130)), 0) == bytes(range(100))


def test_a_missing_checksum_is_forgiven():
    assert gray(Flate(), zlib.compress(bytes(range(100)))[:-4]) == bytes(range(100))


def test_a_bomb_is_not_inflated():
    bomb = zlib.compress(bytes(30 << 20))
    tracemalloc.start()
    try:
        assert gray(Flate(), bomb) == bytes(100)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize(
    ("coding", "data"),
    [
        (Raw(), bytes(99)),
        (Flate(), zlib.compress(bytes(99))),
        (Flate(), zlib.compress(bytes(range(100)))[:50]),
        (Flate(), zlib.compress(bytes(100))[:-1] + b"x"),
        (Flate(), b"not flate"),
        (Flate(10, columns=10), zlib.compress(b"\5" * 110)),
        (Flate(7), zlib.compress(bytes(100))),
    ],
    ids=range(7),
)
def test_damage(coding, data, seed):
    assert refusal(gray, coding, data, seed).rule is Rule.IMAGE_DAMAGED


@pytest.mark.parametrize(
    ("layout", "rule"),
    [
        ((Raw(), 70_000, 1, 1, 8), Rule.LIMIT_EXCEEDED),
        ((Raw(), 60_000, 60_000, 1, 1), Rule.LIMIT_EXCEEDED),
        ((G4(10**30), 8, 8, 1, 1), Rule.LIMIT_EXCEEDED),
        ((Jpeg(), 8, 66_000, 1, 8), Rule.LIMIT_EXCEEDED),
        ((Flate(12, columns=10**30), 8, 8, 1, 8), Rule.LIMIT_EXCEEDED),
        ((G4(0), 8, 8, 1, 1), Rule.IMAGE_DAMAGED),
        ((G4(), 8, 8, 1, 8), Rule.PROHIBITED_CONTENT),
        ((Jpeg(), 8, 8, 1, 1), Rule.PROHIBITED_CONTENT),
        ((Raw(), 8, 8, 1, 3), Rule.PROHIBITED_CONTENT),
    ],
)
def test_impossible_layouts(layout, rule):
    assert refusal(open_decoder, *layout).rule is rule
