"""JBIG2 images inside PDF/is documents."""

import pytest
from PIL import Image

from pdfis import Policy, Rows, open_reader
from tests.support.documents import Document, blocks
from tests.support.jbig2 import add_page, encode_page, jbig2_fax
from tests.support.jbig2_features import FEATURES
from tests.support.reading import BILEVEL, read, read_every_way


@pytest.mark.parametrize("stripe_rows", [0, 32])
def test_pages_come_out_bit_for_bit(stripe_rows):
    pictures = [blocks(301, 100, seed) for seed in range(2)]
    outcome = read_every_way(jbig2_fax(*pictures, stripe_rows=stripe_rows))
    assert outcome.rules == []
    assert [page.tobytes() for page in outcome.pages] == [picture.tobytes() for picture in pictures]


@pytest.mark.parametrize("stripe_rows", [0, 128])
def test_rows_leave_before_the_image_has_arrived(stripe_rows):
    picture = blocks(1200, 1600)
    document, data = jbig2_fax(picture, stripe_rows=stripe_rows), encode_page(picture, stripe_rows)
    reader = open_reader(BILEVEL, Policy())
    reader.feed(document[: document.index(data) + len(data) // 2])
    assert sum(len(event.data) for event in reader.events() if isinstance(event, Rows)) > 500 * 150


def test_globals_are_found_and_missed():
    stream, black = FEATURES["symbols-shared"]()
    picture, document = Image.fromarray(~black), Document()
    add_page(document, picture, stream.data, stream.globals)
    add_page(document, picture, stream.data)
    outcome = read(document)
    assert [page.tobytes() for page in outcome.pages] == [picture.tobytes()]
    assert (outcome.fatal.rule, outcome.fatal.page) == ("image-damaged", 2)
