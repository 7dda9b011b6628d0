"""Each fatal rule, broken on a second page so that the first must survive."""

import pytest

from pdfis import Consumer, DocumentError, Policy
from pdfis.consumer import bands, store
from tests.support.documents import Document, band, blocks, draw, fax, jpeg, photo, release
from tests.support.reading import read, read_every_way

PICTURE = blocks(100, 50)  # 24 by 12 pt


@pytest.fixture
def document():
    document = Document()
    document.picture_page(PICTURE)
    return document


def assert_refused(document, rule, pages=1, read=read_every_way):
    outcome = read(document)
    assert outcome.fatal and outcome.fatal.rule == rule, outcome.report.violations
    assert len(outcome.pages) == outcome.report.pages == pages
    assert 0 <= outcome.fatal.offset <= len(bytes(document))
    return outcome.fatal


@pytest.mark.parametrize(
    ("content", "rule"),
    [
        (band(6) + band(6), "band-order"),
        (band(6) + band(9), "band-order"),
        ("{draw}" + band(0.02), "band-extent"),
        (band(11.98) + "{draw}", "band-extent"),
        (band(20) + "1 0 0 1 0 -1 cm {draw}", "band-extent"),
        ("BT ET {draw}", "prohibited-content"),
        ("0 0 5 5 re f {draw}", "prohibited-content"),
        ("/P BMC {draw} EMC", "prohibited-content"),
        ("BX BI /W 1 ID ) EI EX", "prohibited-content"),
        ("1 0.1 0 1 0 0 cm {draw}", "prohibited-content"),
        ("0 1 -1 0 0 0 cm {draw}", "prohibited-content"),
        ("1 0 0 -1 0 12 cm {draw}", "prohibited-content"),
        ("{draw} /Im999 Do", "object-order"),
        ("/Logo Do", "object-order"),
        ("Q {draw}", "syntax"),
        ("1 0 0 1 cm {draw}", "syntax"),
        ("{draw} (open", "syntax"),
        ("{draw} 1 2", "syntax"),
        ("/Fis_band <</Fis_band [1 2]>> DP", "syntax"),
        ("/Fis_cache /Named DP", "syntax"),
        ("q " * 1025, "limit-exceeded"),
        ("99999 0 0 1 0 0 cm " * 2, "limit-exceeded"),
    ],
    ids=lambda each: each[:30],
)
def test_content(document, content, rule):
    image = document.image(PICTURE)
    document.page(24, 24, content.replace("{draw}", draw(image)), image)
    assert assert_refused(document, rule).page == 2


def test_bands_may_overlap_by_a_hundredth_of_a_point(document):
    top, low = document.image(PICTURE), document.image(PICTURE)
    document.page(24, 24, draw(top, 0, 11.99) + band(12) + draw(low, 0, 0.01), top, low)
    assert read_every_way(document).rules == []


def test_a_band_is_checked_across_content_streams(document):
    image = document.image(PICTURE)
    document.page(24, 24, draw(image), image, band(6))
    assert_refused(document, "band-extent")


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"Filter": "/FlateDecode"}, "prohibited-content"),
        ({"Filter": None}, "prohibited-content"),
        ({"Filter": "[/ASCII85Decode /CCITTFaxDecode]"}, "prohibited-content"),
        ({"DecodeParms": "<< /K 0 /Columns 100 >>"}, "prohibited-content"),
        ({"DecodeParms": None}, "prohibited-content"),
        ({"SMask": "1 0 R"}, "prohibited-content"),
        ({"F": "(image.g4)"}, "prohibited-content"),
        ({"Subtype": "/Form"}, "prohibited-content"),
        ({"ColorSpace": "/DeviceCMYK"}, "prohibited-content"),
        ({"ColorSpace": "[/Indexed /DeviceGray 1 <00ff>]"}, "prohibited-content"),
        ({"ColorSpace": "[/Lab << /WhitePoint [1 1 1] >>]"}, "prohibited-content"),
        ({"ColorSpace": "[/ICCBased << /N 4 >>]"}, "prohibited-content"),
        ({"ColorSpace": "/Cs999"}, "object-order"),
        ({"Mask": "999 0 R"}, "object-order"),
        ({"BitsPerComponent": 8}, "image-damaged"),
        ({"Height": 60}, "image-damaged"),
        ({"Width": None}, "syntax"),
        ({"Width": 0}, "syntax"),
        ({"Decode": "[1]"}, "syntax"),
        ({"Length": 9999}, "truncated"),
        ({"Length": None}, "syntax"),
        ({"Width": 900_000_000}, "limit-exceeded"),
        ({"Junk": "[" * 99}, "limit-exceeded"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_image(document, keys, rule):
    image = document.image(PICTURE)
    document.page(24, 12, draw(image), image)
    image.body |= keys
    assert assert_refused(document, rule).page == 2


def test_a_wrong_length_names_the_object(document):
    image = document.image(PICTURE)
    image.body["Length"] = len(image.data) + 4
    document.page(24, 12, draw(image), image)
    assert assert_refused(document, "syntax").object == image.number


def test_a_length_object_that_disagrees(document):
    image = document.image(PICTURE, length_after=True)
    image.length_after.body = "3"
    document.page(24, 12, draw(image), image)
    assert_refused(document, "object-order")


@pytest.mark.parametrize(
    ("data", "rule"),
    [
        (jpeg(photo(100, 50), progressive=True), "prohibited-content"),
        (jpeg(photo(100, 50).convert("CMYK")), "prohibited-content"),
        (jpeg(photo(100, 50))[:-300], "image-damaged"),
    ],
    ids=["progressive", "four components", "ends early"],
)
def test_jpeg(document, data, rule):
    image = document.image(photo(100, 50), data)
    document.page(24, 12, draw(image), image)
    found = assert_refused(document, rule)
    assert (found.object, found.offset) == (image.number, bytes(document).index(bytes(image)))


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"MediaBox": None}, "prohibited-content"),
        ({"UserUnit": 2}, "prohibited-content"),
        ({"MediaBox": "[0 0 0 10]"}, "syntax"),
        ({"MediaBox": "[0 0 10 9999999]"}, "limit-exceeded"),
        ({"Rotate": 45}, "syntax"),
        ({"Contents": "(text)"}, "syntax"),
        ({"Contents": "999 0 R"}, "object-order"),
        ({"Resources": "999 0 R"}, "object-order"),
    ],
    ids=str,
)
def test_page(document, keys, rule):
    document.picture_page(PICTURE, **keys)
    assert_refused(document, rule)


def test_filtered_content(document):
    document.page(24, 12, "")
    document.objects[-4].body["Filter"] = "/FlateDecode"
    assert_refused(document, "prohibited-content")


def test_image_used_in_the_next_band(document):
    image = document.image(PICTURE)
    document.page(24, 24, draw(image, 0, 12) + band(12) + draw(image), image)
    assert assert_refused(document, "object-expired").object == image.number


def test_image_used_on_the_next_page(document):
    document.page(24, 12, draw(document.objects[-4]))
    assert_refused(document, "object-expired")


def test_image_used_after_its_release(document):
    image = document.image(PICTURE, Fis_Cache="true")
    document.page(24, 12, draw(image) + release(image) + draw(image), image)
    assert_refused(document, "object-expired")


def test_cached_image_outlives_its_mask(document):
    mask = document.image(PICTURE, stencil=True)
    image = document.image(PICTURE, Mask=mask.ref, Fis_Cache="true")
    document.page(24, 24, draw(image, 0, 12) + band(12) + draw(image), mask, image)
    assert assert_refused(document, "object-expired").object == mask.number


def test_images_out_of_drawing_order(document):
    first, second = document.image(PICTURE), document.image(PICTURE)
    document.page(24, 12, draw(first) + draw(second), second, first)
    assert assert_refused(document, "object-order").object == second.number


def test_content_streams_out_of_order(document):
    document.page(24, 12, "q", "Q")
    document.objects[-5:-3] = document.objects[-4:-6:-1]
    assert assert_refused(document, "object-order").object == document.objects[-5].number


def test_content_that_is_repeated_out_of_all_proportion(document):
    content = document.new({}, b" " * (1 << 20))
    document.page(24, 12, content, Contents=f"[{f'{content.ref} ' * 1000}]")
    assert_refused(document, "limit-exceeded", read=read)


def test_resources_that_name_another_image(document):
    document.picture_page(PICTURE)
    resources = document.objects[-3]
    resources.body["XObject"] = resources.body["XObject"].replace(" 0 R", "1 0 R")
    assert_refused(document, "object-order")


def test_an_object_sent_twice(document):
    document.page(24, 12, document.info, "")
    assert_refused(document, "object-order")


@pytest.mark.parametrize("link", [None, "999 0 R"])
def test_a_page_outside_the_chain(document, link):
    document.pages[0].body["Fis_NextPage"] = link
    document.picture_page(PICTURE)
    assert_refused(document, "object-order")


def test_a_chain_that_loops(document):
    document.pages[0].body["Fis_NextPage"] = document.pages[0].ref
    assert_refused(document, "object-order")


def test_a_last_page_that_was_left_out(document):
    before = len(document.objects) - 2
    document.picture_page(PICTURE)
    del document.objects[before:-2]
    assert "counts 2 pages" in assert_refused(document, "object-order").message


def test_a_last_page_that_only_the_xref_table_knows(document):
    data = bytes(document)
    assert_refused(data.replace(b"0000000000 65535 f", b"0000000001 00000 n"), "object-order")


def test_a_page_after_the_catalog(document):
    document.objects.append(document.new({"Type": "/Page"}))
    assert_refused(document, "object-order")


def test_no_catalog(document):
    document.objects.remove(document.catalog)
    assert_refused(document, "object-order")


def test_no_pages():
    assert_refused(Document(), "object-order", pages=0)


def test_the_header_is_not_first(document):
    document.objects[:2] = document.objects[1::-1]
    assert read(document, reader=Consumer).fatal.rule == "object-order"


def test_the_encryption_dictionary_is_not_second(document):
    document.header.body["Encrypt"] = "999 0 R"
    assert_refused(document, "object-order", pages=0)


def test_a_signature_that_was_cut_out(document):
    document.header.body["Fis_DSig"] = "999 0 R"
    assert_refused(document, "signature-invalid")


def test_an_update_in_the_trailer(document):
    document.trailer["Prev"] = 9
    assert_refused(document, "incremental-update")


def test_objects_after_the_end(document):
    assert_refused(bytes(document) + b"4 0 obj <<>> endobj\n", "incremental-update")


def test_every_cut_is_truncated():
    document = Document()
    for profile in (document.gray, document.rgb):
        profile.data = b"short"
    document.picture_page(blocks(20, 10), band_rows=5)
    image = document.image(blocks(20, 10), length_after=True)
    document.page(24, 12, draw(image), image)
    data = bytes(document).rstrip()
    rules = {read(data[:end], None, reader=Consumer).fatal.rule for end in range(len(data))}
    assert rules == {"truncated"}


def test_too_many_pages():
    assert read(fax(PICTURE, PICTURE), max_pages=1).rules == ["limit-exceeded"]


def test_too_many_operations(document):
    document.page(24, 12, release(*[document.info] * 1000) * (bands.MAX_STEPS // 1000 + 1))
    assert_refused(document, "limit-exceeded", read=read)


def test_too_many_values_in_the_cache(document):
    document.page(
        24, 12, *(document.new("[" + "0 " * (store.MAX_HELD_VALUES // 4) + "]") for _ in range(4)), ""
    )
    assert_refused(document, "limit-exceeded", read=read)


def test_an_error_is_final():
    consumer = Consumer(policy=Policy())
    consumer.feed(b"%PDF-1.4\n1 0 obj ] ")
    for _ in range(2):
        with pytest.raises(DocumentError, match="syntax"):
            list(consumer.events())
    assert len(consumer.report.violations) == 1
