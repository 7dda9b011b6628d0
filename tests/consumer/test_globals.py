"""JBIG2 globals live, die and are charged like any other object, and are decoded once."""

import pytest
from PIL import Image

from pdfis.codecs import jbig2
from pdfis.consumer.dialect import PDFIS_CACHE_BYTES
from tests.support.documents import Document, band, dictionary, draw, release
from tests.support.jbig2 import EXTENSION, Stream
from tests.support.jbig2_features import FEATURES
from tests.support.reading import read, read_every_way

STREAM, BLACK = FEATURES["symbols-shared"]()
PICTURE = Image.fromarray(~BLACK)
WIDTH, HEIGHT = (side * 72 / 300 for side in PICTURE.size)


class Symbols(Document):
    def __init__(self, padding=0, **keys):
        super().__init__()
        comment = Stream(first=99)
        comment.add(EXTENSION, bytes(4 + padding))
        self.globals = self.new(keys, STREAM.globals + comment.data)

    def text(self):
        parameters = dictionary({"JBIG2Globals": self.globals.ref})
        return self.image(PICTURE, STREAM.data, Filter="/JBIG2Decode", DecodeParms=parameters)

    def text_page(self, *before, then=""):
        image = self.text()
        self.page(WIDTH, HEIGHT, draw(image) + then, *before, image)


def assert_reads(document, pages, rules):
    outcome = read_every_way(document)
    assert outcome.rules == rules
    assert [page.tobytes() for page in outcome.pages] == [PICTURE.tobytes()] * pages


def test_cached_globals_serve_until_their_release():
    document = Symbols(Fis_Cache="true")
    document.text_page(document.globals)
    document.text_page(then=release(document.globals))
    assert_reads(document, 2, [])
    document.text_page()
    assert_reads(document, 2, ["object-expired"])


def test_globals_are_decoded_once(monkeypatch):
    decoded, decode = [], jbig2.Jbig2Globals.__init__
    monkeypatch.setattr(jbig2.Jbig2Globals, "__init__", lambda *given: decoded.append(decode(*given)))
    document = Symbols(Fis_Cache="true")
    document.text_page(document.globals)
    document.text_page()
    assert (read(document).report.pages, len(decoded)) == (2, 1)


def test_uncached_globals_serve_every_band_of_their_page_only():
    document = Symbols()
    top, low = document.text(), document.text()
    document.page(
        WIDTH, 2 * HEIGHT, draw(top, 0, HEIGHT) + band(HEIGHT) + draw(low), document.globals, top, low
    )
    document.text_page()
    outcome = read_every_way(document)
    assert [page.tobytes() for page in outcome.pages] == [PICTURE.tobytes() * 2]
    assert (outcome.rules, outcome.fatal.object) == (["object-expired"], document.globals.number)


def test_coming_before_the_first_page_does_not_cache_them():
    document = Symbols()
    document.objects.insert(4, document.globals)
    document.text_page()
    document.text_page()
    assert_reads(document, 1, ["no-forward-reference", "object-expired"])


def test_globals_may_follow_their_image_but_must_come():
    document = Symbols()
    image = document.text()
    document.page(WIDTH, HEIGHT, draw(image), image, document.globals)
    assert_reads(document, 1, [])
    document.objects.remove(document.globals)
    assert_reads(document, 0, ["object-order"])


@pytest.mark.parametrize(("padding", "rules"), [(3 << 20, []), (PDFIS_CACHE_BYTES, ["cache-exceeded"])])
def test_globals_are_charged(padding, rules):
    document = Symbols(padding, Fis_Cache="true")
    document.text_page(document.globals)
    outcome = read(document)
    assert outcome.rules == rules
    assert outcome.report.peak_cache_bytes > padding
