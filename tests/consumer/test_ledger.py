"""The cache ledger against a naive model of section 5's formula, to the byte."""

import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdfis import Consumer
from pdfis.consumer.ledger import MAX_TRACE_POINTS
from tests.support.documents import Document, band, blocks, draw, fax, g4, release
from tests.support.reading import BILEVEL, pieces, read

LIMIT = 4_194_304
PICTURE = blocks(20, 10)
CODED = g4(PICTURE)


def padded(document, size, **keys):
    """An image of about `size` bytes; a decoder stops before the padding."""
    return document.image(PICTURE, CODED + bytes(size), **keys)


class Model:
    """Writes a random document, noting which objects go once which object has been read."""

    def __init__(self, seed):
        self.random, self.document = random.Random(seed), Document()
        self.cached, self.free, self.gone_after = [], [], {}
        for _ in range(self.random.randint(1, 3)):
            self.add_page()

    def add_page(self):
        self.parts, self.deaths, self.content = [], [], None
        self.start_stream()
        bands = self.random.randint(1, 4)
        for index in range(bands):
            self.add_band(y=(bands - 1 - index) * 10)
        self.parts[self.content] = self.text
        before = len(self.document.objects) - 2
        self.document.page(50, bands * 10, *self.parts)
        written = self.document.objects[before:-2]
        lengths = [part.length_after for part in self.parts if getattr(part, "length_after", None)]
        in_order = [each for each in written[1:] if each not in lengths]
        for position, objects in self.deaths:
            self.gone_after.setdefault(in_order[position].number, []).extend(objects)
        self.gone_after[written[-1].number] = [each for each in written if "Fis_Cache" not in each.body]

    def start_stream(self):
        if self.content is not None:
            self.parts[self.content] = self.text
        self.content, self.text = len(self.parts), ""
        self.parts.append(None)

    def add_band(self, y):
        mortal, last = [], None
        for _ in range(self.random.randint(0, 4)):
            action = self.random.choice(["new", "new", "masked", "cache", "reuse", "release", "split"])
            if action == "split":
                self.start_stream()
                last = None
            elif action == "release" and self.cached:
                self.text += release(image := self.cached.pop(0))
                self.deaths.append((len(self.parts) - 1, [image]))
            elif action == "reuse" and self.cached + mortal:
                image = self.random.choice(
                    [each for each in self.cached + mortal if "ImageMask" not in each.body]
                )
                self.text += draw(image, 0, y)
                last = None
            elif action in ("new", "masked", "cache"):
                image = self.add_image(action, mortal)
                self.text += draw(image, 0, y)
                last = None if action == "cache" else image
        self.text += band(y) if y else ""
        self.free += [last] if last else []
        self.deaths.append((len(self.parts) - 1, mortal))

    def add_image(self, action, mortal):
        keys = {"length_after": self.random.random() < 0.3}
        if action == "masked":
            self.parts.append(mask := padded(self.document, self.random.randrange(3000), stencil=True))
            mortal.append(mask)
            keys["Mask"] = mask.ref
        if action == "cache":
            keys["Fis_Cache"] = "true"
        self.parts.append(image := padded(self.document, self.random.randrange(3000), **keys))
        (self.cached if action == "cache" else mortal).append(image)
        return image

    def peak(self):
        data, gone, peak = bytes(self.document), {}, 0
        for each in self.document.objects:
            if each in self.free:
                gone[each.number] = each
            read_so_far = data.index(b"\n" + bytes(each)) + 1 + len(bytes(each))
            if each is self.document.catalog:
                peak = max(peak, read_so_far - sum(len(bytes(dead)) for dead in gone.values()))
                gone |= {
                    cached.number: cached for cached in [*self.cached, self.document.gray, self.document.rgb]
                }
            peak = max(peak, read_so_far - sum(len(bytes(dead)) for dead in gone.values()))
            gone |= {dead.number: dead for dead in self.gone_after.get(each.number, [])}
        return peak


@given(st.integers(0, 1 << 32), st.lists(st.integers(1, 5000), min_size=1, max_size=5))
def test_the_peak_is_the_formulas(seed, sizes):
    model = Model(seed)
    outcome = read(model.document, None, sizes)
    assert outcome.rules == []
    assert outcome.report.peak_cache_bytes == model.peak()


def with_peak(peak):
    """Two layers; the lower one is held and fills the cache to `peak`, while the upper one is free."""

    def build(size):
        document = Document()
        lower, upper = padded(document, size), padded(document, 1000)
        document.page(50, 10, draw(lower) + draw(upper), lower, upper)
        return bytes(document), bytes(document).index(bytes(upper))

    return build(4_000_000 + peak - build(4_000_000)[1])[0]


def test_the_limit_holds_to_the_byte():
    outcome = read(with_peak(LIMIT))
    assert (outcome.rules, outcome.report.peak_cache_bytes) == ([], LIMIT)
    outcome = read(with_peak(LIMIT + 1))
    assert (outcome.rules, outcome.fatal.offset) == (["cache-exceeded"], LIMIT)


@pytest.mark.parametrize("keys", [{}, {"length_after": True}])
def test_refusal_does_not_wait_for_the_objects_end(keys):
    document = Document()
    image = padded(document, 2 * LIMIT, Fis_Cache="true", **keys)
    document.page(50, 10, draw(image), image)
    assert read(bytes(document)[: LIMIT + 20]).rules == ["cache-exceeded"]


@pytest.mark.parametrize(
    ("before", "after", "rules"),
    [([], [], []), ([""], [], []), ([], [""], ["cache-exceeded"])],
    ids=["only stream", "last stream", "earlier stream"],
)
def test_only_the_last_content_stream_ends_in_a_streaming_image(before, after, rules):
    document = Document()
    image = padded(document, LIMIT)
    document.page(50, 10, *before, draw(image), image, *after)
    assert read(document).rules == rules


def test_comments_are_charged():
    assert read(fax(PICTURE).replace(b"4 0 obj", b"%" + b"-" * LIMIT + b"\n4 0 obj")).rules == [
        "cache-exceeded"
    ]


@pytest.mark.parametrize(("count", "rules"), [(3, []), (4, ["limit-exceeded"])])
def test_a_release_makes_room_within_its_band_but_not_without_end(count, rules):
    document = Document()
    images = [padded(document, 3 << 20, Fis_Cache="true") for _ in range(count)]
    document.page(50, 10, "".join(draw(each) + release(each) for each in images), *images)
    outcome = read(document)
    assert outcome.rules == rules
    assert outcome.report.peak_cache_bytes < LIMIT


def test_space_inside_an_objects_first_line_is_charged_as_it_arrives():
    data = fax(PICTURE)
    assert read(data[: data.index(b"xref")] + b"99" + b" " * LIMIT).rules == ["cache-exceeded"]


def test_what_is_discarded_is_freed():
    document = Document()
    for _ in range(4):
        images = [padded(document, 3 << 20, **keys) for keys in ({"Fis_Cache": "true"}, {}, {}, {})]
        content = draw(images[0], 0, 20) + release(images[0]) + band(20)
        content += draw(images[1], 0, 10) + draw(images[2], 0, 10) + band(10) + draw(images[3])
        document.page(50, 30, content, *images)
    data, consumer = bytes(document), Consumer(BILEVEL)
    tracemalloc.start()
    try:
        for piece in pieces(data, [1 << 16]):
            consumer.feed(piece)
            list(consumer.events())
        assert tracemalloc.get_traced_memory()[1] < LIMIT
    finally:
        tracemalloc.stop()
    assert consumer.report.pages == 4


def test_the_trace_stays_short_and_keeps_the_peak():
    document = Document()
    for size in [0] * 150 + [50_000] + [0] * 150:
        lower, upper = padded(document, size), padded(document, 0)
        document.page(50, 10, draw(lower) + draw(upper), lower, upper)
    report = read(document, None).report
    assert MAX_TRACE_POINTS // 4 < len(report.cache_trace) <= MAX_TRACE_POINTS
    assert max(used for _, used in report.cache_trace) == report.peak_cache_bytes
