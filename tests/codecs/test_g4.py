"""G4 decoding against libtiff's coder, and the options that libtiff does not write."""

import random

import numpy as np
import pytest
from PIL import Image

from pdfis.codecs.codings import G4
from pdfis.codecs.g4 import open_g4
from pdfis.codecs.g4_encoder import encode_g4
from pdfis.violations import Rule
from tests.support.documents import blocks, g4
from tests.support.rows import decode, outcome, refusal

EOL = "000000000001"
WHITE_ROW = "1"
MIDDLE_BLACK = "001" + "0111" + "011" + "1"  # of 8 columns: 2 white, 4 black, 2 white
SAME_AGAIN = "111"
NONSENSE = "00000011"


def packed(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def pixels(data, width, height, seed=None, **options):
    coding, stride = G4(**{"columns": width, **options}), (width + 7) // 8
    rows = decode(open_g4(coding, width, height), data, stride, seed)
    return np.unpackbits(np.frombuffer(rows, np.uint8).reshape(height, stride), axis=1)[:, :width]


@pytest.mark.parametrize("seed", range(40))
def test_noise_matches_libtiff_however_it_is_split(seed):
    chance = np.random.default_rng(seed)
    width, height = int(chance.integers(1, 300)), int(chance.integers(1, 40))
    want = chance.random((height, width)) > chance.choice([0.02, 0.5, 0.98])
    for split in (None, 0, seed + 1):
        assert (pixels(g4(Image.fromarray(want)), width, height, split) == want).all()


def test_every_run_length_of_both_colours():
    runs = np.array([*range(2700), 5200, 7999])
    want = np.ones((2 * len(runs), 16000), bool)
    columns = np.arange(16000)
    want[::2] = (columns < runs[:, None]) | (columns >= 2 * runs[:, None])
    assert (pixels(g4(Image.fromarray(want)), 16000, len(want)) == want).all()


def test_columns_are_cut_or_padded_to_the_width():
    picture = blocks(100, 30)
    want = np.asarray(picture)
    assert (pixels(g4(picture), 61, 30, columns=100) == want[:, :61]).all()
    wide = pixels(g4(picture), 131, 20, columns=100, black_is_1=True)
    assert (wide[:, :100] != want[:20]).all() and not wide[:, 100:].any()


@pytest.mark.parametrize("split", [None, 0])
@pytest.mark.parametrize(
    ("bits", "options"),
    [
        (WHITE_ROW + MIDDLE_BLACK + SAME_AGAIN, {}),
        ("10000000" + MIDDLE_BLACK + "00000" + SAME_AGAIN, {"byte_aligned": True}),
        (EOL + WHITE_ROW + "0" * 99 + EOL + MIDDLE_BLACK + EOL + SAME_AGAIN, {"end_of_line": True}),
        (
            "0000" + EOL + WHITE_ROW + "000" + EOL + MIDDLE_BLACK + "0" + EOL + SAME_AGAIN,
            {"end_of_line": True, "byte_aligned": True},
        ),
    ],
)
def test_row_framing(bits, options, split):
    assert decode(open_g4(G4(8, **options), 8, 3), packed(bits), 1, split) == b"\xff\xc3\xc3"


@pytest.mark.parametrize("split", [None, 0])
def test_damaged_rows_are_replaced_up_to_the_allowance(split):
    data = packed(EOL + EOL.join([MIDDLE_BLACK, NONSENSE, NONSENSE, MIDDLE_BLACK]))

    def rows(allowed):
        return decode(open_g4(G4(8, end_of_line=True, damaged_rows_allowed=allowed), 8, 4), data, 1, split)

    assert rows(2) == b"\xc3\xc3\xff\xc3"
    assert "invalid in row 3" in refusal(rows, 1).message


def test_data_that_ends_early_is_damaged():
    data = g4(blocks(200, 50))
    assert refusal(pixels, data[: len(data) // 2], 200, 50).rule is Rule.IMAGE_DAMAGED
    assert "ends before row 51 of 52" in refusal(pixels, data, 200, 52).message


def test_mutated_data_has_one_outcome_for_every_split():
    chance, original = random.Random(1), g4(blocks(150, 30))
    seen = set()
    for _ in range(300):
        data = bytearray(original)
        data[chance.randrange(len(data))] = chance.randrange(256)
        coding = G4(150, False, chance.random() < 0.1, chance.random() < 0.3, chance.randrange(3))
        whole, split = (
            outcome(decode, open_g4(coding, 150, 30), bytes(data), 19, seed) for seed in (None, 0)
        )
        assert whole == split
        seen.add(whole is Rule.IMAGE_DAMAGED)
    assert seen == {True, False}


def test_bytes_used_counts_an_end_of_block_only_if_there_is_one():
    ended = g4(blocks(8, 20))
    for data, height in (ended, 20), (packed(MIDDLE_BLACK), 1):
        decoder = open_g4(G4(8), 8, height)
        decode(decoder, data + b"\xff" * 9, 1, 0)
        assert decoder.bytes_used() == len(data)


@pytest.mark.parametrize("seed", range(60))
def test_coding_gives_the_bytes_that_libtiff_does(seed):
    chance = np.random.default_rng(seed)
    width = int(chance.choice([1, 63, 64, 65, chance.integers(1, 300), chance.integers(2500, 9000)]))
    flips = chance.random((200, width)) < chance.choice([0.0003, 0.02, 0.5, 1])
    picture = Image.fromarray(flips.cumsum(seed % 2) % 2 == seed % 3)
    assert encode_g4(picture.tobytes(), *picture.size) == g4(picture)
