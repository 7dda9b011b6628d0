"""Every feature decodes to the picture that it was made from, and another decoder agrees."""

import subprocess
from itertools import cycle

import numpy as np
import pypdfium2
import pytest
from PIL import Image

from pdfis.codecs.jbig2 import huffman
from tests.support import jbig2_segments as segments
from tests.support.documents import Document
from tests.support.jbig2 import GENERIC, SYMBOLS, TEXT, Stream, add_page, decode
from tests.support.jbig2_features import FEATURES, noise
from tests.support.jbig2_segments import Instance
from tests.support.tools import need


def as_pdf(stream, picture):
    document = Document()
    add_page(document, Image.fromarray(~picture), stream.data, stream.globals)
    return bytes(document)


def pdfium(stream, picture, folder):
    with pypdfium2.PdfDocument(as_pdf(stream, picture)) as document:
        page = document[0]
        return np.asarray(next(page.get_objects()).get_bitmap().to_pil().convert("L")) < 128


def poppler(stream, picture, folder):
    (folder / "in.pdf").write_bytes(as_pdf(stream, picture))
    subprocess.run([need("pdfimages"), "in.pdf", "out"], cwd=folder, check=True)
    return ~np.asarray(Image.open(folder / "out-000.pbm"))


def jbig2dec(stream, picture, folder):
    (folder / "in").write_bytes(stream.data)
    subprocess.run([need("jbig2dec"), "--embedded", "-o", "out.pbm", "in"], cwd=folder, check=True)
    return ~np.asarray(Image.open(folder / "out.pbm"))


def peer_for(name):
    """None of them reads everything."""
    if name in ("huffman-text-refine", "huffman-symbol-aggregate"):
        return poppler
    return jbig2dec if name in ("huffman", "huffman-other") or name.startswith("unknown-length") else pdfium


@pytest.mark.parametrize("name", FEATURES)
def test_another_decoder_reads_the_same_picture(name, tmp_path):
    stream, picture = FEATURES[name]()
    assert np.array_equal(peer_for(name)(stream, picture, tmp_path), picture)


@pytest.mark.parametrize("tell_length", [False, True])
@pytest.mark.parametrize("name", FEATURES)
def test_decodes_however_it_is_split(name, tell_length):
    stream, picture = FEATURES[name]()
    for piece, rows in (1 << 16, 100), (1, 7), (37, 1):
        assert np.array_equal(
            decode(stream.data, picture.shape, stream.globals, piece, tell_length, rows), picture
        )


@pytest.mark.parametrize("template", range(4))
def test_every_width_around_the_byte_and_word_boundaries(template):
    for width in [*range(1, 19), *range(62, 75), 127, 128, 129, 136]:
        picture = np.vstack([np.zeros((20, width), bool), noise(4, width), np.ones((20, width), bool)])
        picture[10, -1], picture[35, -1] = True, False
        stream = Stream(width, len(picture))
        stream.generic(picture, template=template)
        assert np.array_equal(decode(stream.data, picture.shape), picture), width


@pytest.mark.parametrize("number", huffman.STANDARD)
def test_standard_tables_are_complete_codes(number):
    counts = huffman.standard_table(number).counts
    assert sum(count / 2**length for length, count in enumerate(counts)) == 1


@pytest.mark.parametrize("ds", [8, 9, 10])
@pytest.mark.parametrize(("fs", "dt"), [(6, 11), (7, 12), (7, 13)])
def test_every_line_of_the_text_tables(fs, ds, dt, tmp_path):
    """Two codes that are swapped in a table still make a complete code, so each one is used."""
    lows = {
        number: set(huffman.standard_table(number).lows) - {huffman.OUT_OF_BAND} for number in (fs, ds, dt)
    }
    instances, x, y = [], 0, 0
    for first, down in zip(sorted(lows[fs], reverse=True), cycle(lows[dt])):
        x, y = x + first, y + down
        instances += [Instance(0, x, y), Instance(0, 5000, y)]
    for down, step in zip(cycle(lows[dt]), lows[ds]):
        y += down
        instances += [Instance(0, 100, y), Instance(0, 100 + step, y)]
    dot, shape = [np.ones((1, 1), bool)], (y + 1, 5001)
    stream = Stream(*shape[::-1])
    data = segments.text(dot, instances, {"fs": fs, "ds": ds, "dt": dt})
    stream.region(TEXT, shape, data, refers=[stream.add(SYMBOLS, segments.symbols(dot))])
    picture = decode(stream.data, shape)
    assert set(map(tuple, np.argwhere(picture))) == {(y, x) for _, x, y, _ in instances if 0 <= x <= 5000}
    assert np.array_equal(jbig2dec(stream, picture, tmp_path), picture)


def test_an_arithmetic_code_may_lack_its_final_marker():
    for seed in range(40):
        picture, stream = noise(9, 9, seed), Stream(9, 9)
        stream.region(GENERIC, (9, 9), segments.generic(picture).removesuffix(b"\xff\xac"))
        assert np.array_equal(decode(stream.data, (9, 9)), picture)
