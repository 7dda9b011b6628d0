"""Each notice: the page still prints, and `strict` refuses it."""

import pytest

from pdfis.reader import MAX_NOTICES_PER_RULE
from tests.support.documents import Document, band, blocks, draw, fax
from tests.support.reading import read, read_every_way

PICTURE = blocks(100, 50)


@pytest.fixture
def document():
    document = Document()
    document.picture_page(PICTURE)
    document.page_object, document.content, document.picture, document.resources = document.objects[4:8]
    return document


def assert_noticed(document, rule, word=""):
    outcome = read_every_way(document)
    assert set(outcome.rules) == {rule}
    assert outcome.fatal is None and outcome.pages
    assert word in outcome.report.violations[0].message
    assert read(document, strict=True).fatal.rule == rule


@pytest.mark.parametrize(
    ("where", "key", "value", "rule"),
    [
        *[("header", key, None, "missing-key") for key in ("Fis_Version", "ID")],
        ("header", "Fis_Version", "[2 0]", "wrong-value"),
        ("header", "Linearized", 1, "prohibited-key"),
        ("header", "ID", "[<00><00>]", "xref-mismatch"),
        ("gray", "Alternate", "/DeviceGray", "prohibited-key"),
        ("gray", "Filter", "/FlateDecode", "prohibited-key"),
        ("rgb", "N", 4, "wrong-value"),
        *[("page_object", key, "[0 0 9 9]", "prohibited-key") for key in ("CropBox", "TrimBox", "Annots")],
        *[("page_object", key, None, "missing-key") for key in ("Type", "Fis_NextPage")],
        ("page_object", "Fis_NextPage", "3 0 R", "wrong-value"),
        *[("picture", key, None, "missing-key") for key in ("Type", "Subtype", "Intent", "Interpolate")],
        *[("picture", key, "/X", "prohibited-key") for key in ("Name", "Alternates", "OPI")],
        ("picture", "BitsPerComponent", None, "missing-key"),
        ("picture", "Interpolate", "false", "wrong-value"),
        *[("resources", key, "<<>>", "prohibited-key") for key in ("ProcSet", "Font", "ExtGState")],
        ("catalog", "Names", "<<>>", "prohibited-key"),
        ("tree", "Rotate", 90, "prohibited-key"),
    ],
)
def test_keys(document, where, key, value, rule):
    getattr(document, where).body[key] = value
    assert_noticed(document, rule, key)


@pytest.mark.parametrize(
    ("key", "value", "rule"),
    [
        ("ID", None, "missing-key"),
        ("Info", None, "missing-key"),
        ("Size", 3, "xref-mismatch"),
        ("Root", "1 0 R", "xref-mismatch"),
    ],
)
def test_trailer(document, key, value, rule):
    document.trailer[key] = value
    assert_noticed(document, rule, key)


@pytest.mark.parametrize(
    ("old", "new", "rule"),
    [
        (b"%PDF-1.4", b"%PDF-1.7", "wrong-value"),
        (b"endobj\n4 0 obj", b"endobj 4 0 obj", "line-start"),
        (b"(tests) >>\nendobj", b"(tests) >> endobj", "line-start"),
        (b"0000000015 00000 n", b"0000000016 00000 n", "xref-mismatch"),
        (b"0000000015 00000 n", b"0000000015 00000 f", "xref-mismatch"),
        (b"startxref\n", b"startxref\n1", "xref-mismatch"),
        (b"/Count 1", b"/Count 0", "wrong-value"),
    ],
)
def test_file_structure(document, old, new, rule):
    assert_noticed(bytes(document).replace(old, new), rule)


def test_no_xref_table(document):
    data = bytes(document)
    assert_noticed(data[: data.index(b"xref")] + data[data.index(b"trailer") :], "xref-mismatch", "add a")


def test_the_trailer_may_come_before_the_table(document):
    data = bytes(document)
    table, trailer, end = data.index(b"xref"), data.index(b"trailer"), data.index(b"startxref")
    moved = data[:table] + data[trailer:end] + data[table:trailer]
    assert read_every_way(moved + b"startxref\n%d\n%%%%EOF\n" % moved.index(b"xref")).rules == []


@pytest.mark.parametrize(
    ("extra", "rule"),
    [(band(0), "layout"), ("/Tag <<>> DP", "prohibited-key"), ("BX 0 0 9 9 re f EX", "ignored-operator")],
)
def test_content(document, extra, rule):
    document.content.data += extra.encode()
    assert_noticed(document, rule)


def test_digits_inside_a_name():
    document = Document()
    image = document.image(PICTURE)
    document.page(24, 12, draw(image), image)
    assert_noticed(bytes(document).replace(b"/Im%d" % image.number, b"/1m%d" % image.number), "wrong-value")


def test_content_with_its_length_after_it(document):
    document.content.length_after = document.new(str(len(document.content.data)))
    document.objects.insert(6, document.content.length_after)
    assert_noticed(document, "wrong-value", "Length")


def test_an_image_missing_from_the_resources(document):
    document.resources.body["XObject"] = None
    assert_noticed(document, "missing-key")


@pytest.mark.parametrize(
    ("used", "listed", "rule"),
    [
        ("[/ICCBased 5 0 R]", None, "missing-key"),
        ("[/ICCBased 5 0 R]", "<< /Cs6 [/ICCBased 6 0 R] >>", "missing-key"),
        ("/Cs5", "<< /Gray5 [/ICCBased 5 0 R] >>", "missing-key"),
        ("/Cs5", "<< /Cs5 [/ICCBased 6 0 R] >>", "wrong-value"),
    ],
)
def test_a_colour_space_missing_from_the_resources(document, used, listed, rule):
    document.picture.body["ColorSpace"], document.resources.body["ColorSpace"] = used, listed
    assert_noticed(document, rule, "5")


def test_a_length_before_its_image(document):
    document.picture.length_after = document.new(str(len(document.picture.data)))
    document.objects.insert(6, document.picture.length_after)
    assert_noticed(document, "layout", "Length")


def test_a_content_stream_before_the_images_of_the_one_before_it():
    document = Document()
    image = document.image(PICTURE)
    document.page(24, 12, draw(image), "q Q", image)
    assert_noticed(document, "layout", "content stream")


def test_the_information_dictionary_after_the_catalog(document):
    document.objects.append(document.objects.pop(1))
    assert_noticed(document, "layout", "information")


def test_a_root_that_is_not_the_catalog(document):
    document.header.body["Catalog"] = document.catalog.ref
    document.header.body["Root"] = document.trailer["Root"] = document.tree.ref
    assert_noticed(document, "xref-mismatch", "catalog")


def test_a_page_tree_in_another_order(document):
    document.picture_page(PICTURE)
    document.pages.reverse()
    assert_noticed(document, "wrong-value", "Kids")


def test_page_width():
    assert_noticed(fax(blocks(2550, 10)), "page-width")
    assert read(fax(blocks(2483, 10))).rules == []


@pytest.mark.parametrize("dpi", [200, 299, 1210])
def test_resolution(dpi):
    assert_noticed(fax(PICTURE, dpi=dpi), "resolution")


@pytest.mark.parametrize("dpi", [2480 * 72 / 595.276, 1200.4])
def test_a_resolution_is_rounded_to_a_whole_number(dpi):
    assert read(fax(blocks(2480, 4), dpi=dpi)).rules == []


def test_the_resolution_of_a_mask():
    document = Document()
    mask = document.image(blocks(50, 25), stencil=True)
    image = document.image(PICTURE, Mask=mask.ref)
    document.page(24, 12, draw(image), mask, image)
    assert_noticed(document, "resolution", "150")


def test_device_color(document):
    document.picture.body["ColorSpace"] = "/DeviceGray"
    assert_noticed(document, "device-color")


@pytest.mark.parametrize("place", [2, 6, 10])
def test_an_object_that_nothing_refers_to(document, place):
    document.objects.insert(place, document.new({"Private": 1}))
    assert_noticed(document, "no-forward-reference")


def test_an_image_before_its_content_stream(document):
    document.objects[5:7] = document.picture, document.content
    assert_noticed(document, "no-forward-reference")


@pytest.mark.parametrize("body", [{"Type": "/Font"}, {"Type": "/Filespec"}, {"FunctionType": 2}], ids=str)
def test_a_prohibited_object_that_is_never_used(document, body):
    document.objects.insert(2, document.new(body | {"Fis_Cache": "true"}))
    assert_noticed(document, "prohibited-key")


def test_an_object_after_its_page(document):
    document.objects.insert(-2, metadata := document.new({"Type": "/Metadata"}, b"<x/>"))
    document.page_object.body["Metadata"] = metadata.ref
    assert_noticed(document, "layout")


def test_the_page_tree_before_the_catalog(document):
    document.objects.insert(2, document.objects.pop())
    document.header.body["Tree"] = document.tree.ref
    assert_noticed(document, "layout", "page tree")


FIELD = {"Type": "/Annot", "Subtype": "/Widget", "Rect": "[0 0 0 0]", "FT": "/Sig", "Ff": 1, "V": "99 0 R"}


@pytest.mark.parametrize(
    ("form_keys", "field_keys", "rule"),
    [
        ({"SigFlags": 1}, {}, "wrong-value"),
        ({"DA": "()"}, {}, "prohibited-key"),
        ({"Fields": "[1 0 R 2 0 R]"}, {}, "wrong-value"),
        ({}, {"Rect": "[0 0 9 9]"}, "wrong-value"),
        ({}, {"V": "(text)"}, "wrong-value"),
        ({}, {"AP": "<<>>"}, "prohibited-key"),
        ({}, {"Ff": None}, "missing-key"),
    ],
)
def test_signature_form(document, form_keys, field_keys, rule):
    field = document.new(FIELD | field_keys)
    form = document.new({"Fields": f"[{field.ref}]", "SigFlags": 3, "Next": field.ref} | form_keys)
    document.catalog.body["AcroForm"] = form.ref
    document.objects += [form, field]
    assert_noticed(document, rule)


def test_a_signature_field_without_its_form_before_it(document):
    document.objects.append(field := document.new(FIELD))
    document.catalog.body["Field"] = field.ref
    assert_noticed(document, "layout")


def test_notices_of_one_rule_are_capped():
    assert read(fax(*[blocks(8, 8)] * 30, dpi=72)).rules == ["resolution"] * MAX_NOTICES_PER_RULE
