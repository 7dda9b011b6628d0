"""Pages, violations and cache figures do not depend on how the bytes were split."""

from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st

from pdfis import ColorMode, Consumer, Output
from tests.support.documents import Document, band, blocks, draw, photo, release
from tests.support.reading import read

splits = st.lists(st.integers(1, 700), min_size=1, max_size=6)
outputs = st.builds(Output, st.sampled_from([100, 203, 300, 600]), st.sampled_from(ColorMode))


@cache
def mixed():
    document = Document()
    document.gray.data = document.rgb.data = b"a short profile keeps changed bytes where they matter"
    logo = document.image(blocks(60, 30), Fis_Cache="true")
    mask = document.image(blocks(200, 100, 1), stencil=True)
    back = document.image(photo(100, 50))
    front = document.image(photo(100, 50, 1), Mask=mask.ref, length_after=True)
    text = document.image(blocks(100, 50, 2), length_after=True)
    content = draw(back, 0, 12) + draw(front, 0, 12) + band(12) + draw(logo) + draw(text, 3, 0)
    document.page(30, 24, content, mask, back, front, logo, text)
    gray = document.image(photo(90, 70, 2).convert("L"))
    document.page(30, 24, draw(logo, 2, 16) + release(logo), draw(gray), gray)
    return bytes(document)


@given(splits, outputs)
def test_a_sound_document(sizes, output):
    whole = read(mixed(), output)
    assert (len(whole.pages), whole.rules) == (2, [])
    assert read(mixed(), output, sizes) == whole


@settings(max_examples=300)
@given(st.randoms(use_true_random=True), splits)
def test_a_damaged_document(random, sizes):
    data = bytearray(mixed())
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(data))
        data[at : at + random.choice([0, 1, 1, 8])] = random.choice(
            [b"", b"0", b"-", b"/", b"(", b"[", b"\n", b"\xff"]
        )
    output = Output(72, ColorMode.GRAY)
    assert read(data, output, sizes, Consumer) == read(data, output, reader=Consumer)
