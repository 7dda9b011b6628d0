"""Corrupt images whose pixels or verdict once depended on how their bytes were split."""

import random

import numpy as np
import pytest
from PIL import Image

from pdfis.codecs.codings import Jbig2, Jpeg
from pdfis.codecs.decoders import open_decoder
from pdfis.violations import Rule
from tests.support.documents import jpeg
from tests.support.rows import decode, outcome

SIDE = 96
NOISE = jpeg(Image.fromarray(np.random.default_rng(0).integers(0, 256, (SIDE, SIDE), np.uint8)), quality=30)


def jpeg_outcomes(data):
    """Whole, byte by byte, and in random pieces."""
    return {
        outcome(decode, open_decoder(Jpeg(), SIDE, SIDE, 1, 8), data, SIDE, seed) for seed in (None, 0, 1)
    }


def test_stray_bytes_after_a_jpeg_s_last_row_have_one_verdict():
    verdicts = [jpeg_outcomes(NOISE[:-2] + b"x" * count + NOISE[-2:] + bytes(600)) for count in range(12, 28)]
    assert [len(each) for each in verdicts] == [1] * len(verdicts)
    assert verdicts[0] == jpeg_outcomes(NOISE) != verdicts[-1] == {Rule.IMAGE_DAMAGED}


@pytest.mark.parametrize("damage", [b"\xff\xff\x00", b"\xff\x00" * 3])
def test_fill_bytes_and_bad_codes_inside_a_scan_have_one_result(damage):
    for at in random.Random(1).sample(range(400, len(NOISE) - 700), 6):
        assert len(jpeg_outcomes(NOISE[:at] + damage + NOISE[at:])) == 1, at


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_a_jbig2_region_with_two_faults_names_the_first(seed):
    """Its page is too wide to hold, and later the code of its region ends early."""
    width, height = 160, 400

    def segment(number, kind, data):
        return number.to_bytes(4) + bytes([kind, 0, 1]) + len(data).to_bytes(4) + data

    page = (500_000).to_bytes(4) + height.to_bytes(4) + bytes(11)
    code = random.Random(2).randbytes(2000).replace(b"\xff", b"\x00")
    region = width.to_bytes(4) + height.to_bytes(4) + bytes(9) + b"\x06\x02\xff" + code
    data = segment(0, 48, page) + segment(1, 38, region)
    decoder = open_decoder(Jbig2(None, len(data)), width, height, 1, 1)
    assert outcome(decode, decoder, data, width // 8, seed) is Rule.LIMIT_EXCEEDED
