"""Coded images, with the parameters that decode them."""

from itertools import product

from tests.support.documents import blocks, g4, jpeg, photo
from tests.support.jbig2_features import FEATURES

END_OF_LINE = 4
JPEG_OPTIONS = (
    {"subsampling": 0},
    {"subsampling": 1, "optimize": True},
    {"subsampling": 2, "restart_marker_blocks": 1},
    {"keep_rgb": True},
)


def g4_images():
    for width, height in (1, 1), (64, 9), (203, 40), (6000, 3):
        data = g4(blocks(width, height))
        yield data, width, height, 0, 0, 0, 7
        yield data, width + 13, height, width, 1, 0, 0
    # Rows of 8 columns, each after an EOL: white, two changes, nonsense, the same again.
    rows = ["1", "00101110111", "00000011", "111"]
    bits = "".join("000000000001" + row for row in rows).ljust(72, "0")
    yield int(bits, 2).to_bytes(9), 8, len(rows), 0, END_OF_LINE, 2, 3


def jbig2_images():
    for number, feature in enumerate(FEATURES.values()):
        stream, picture = feature()
        shared = stream.globals or b""
        yield shared + stream.data, *picture.shape[::-1], len(shared), number & 1, 15


def jpeg_images():
    picture = photo(37, 35)
    for options, reduction in product(JPEG_OPTIONS, range(4)):
        yield jpeg(picture, quality=40, **options), *picture.size, 1 | (reduction & 2), 0, reduction, 15
    yield jpeg(picture.convert("L")), *picture.size, 0, 0, 0, 0
    yield jpeg(picture), picture.width - 3, picture.height - 9, 1, 2, 0, 4
