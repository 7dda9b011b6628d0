"""A fault in a signed document is blamed on the signature exactly when the signature fails too."""

import hashlib
import random

import pytest

from pdfis.consumer.dialect import PDFIS_CACHE_BYTES
from pdfis.producer import PasswordEncryption
from pdfis.report import Signature, Verdict
from pdfis.security.signatures import Signer
from tests.support.certificates import issue
from tests.support.documents import Document, blocks, draw, g4
from tests.support.faxes import produce
from tests.support.reading import read, read_every_way

PICTURE = blocks(100, 50)
FIELD = {"Type": "/Annot", "Subtype": "/Widget", "Rect": "[0 0 0 0]", "FT": "/Sig", "Ff": 1}


def sign(data=None, signature_keys=(), **image_keys):
    """Two pages, signed. The arguments describe the second page's image."""
    document, signer = Document(), Signer(issue("front desk").identity())
    document.gray.data = document.rgb.data = b"profile"
    blank = f"<{'00' * signer.size}>"
    body = {"Type": "/Sig", "Filter": "/Adobe.PPKLite", "SubFilter": "/adbe.x509.rsa_sha1", "Contents": blank}
    signature = document.new(body | {"Cert": f"<{signer.certificates[0].hex()}>", **dict(signature_keys)})
    field = document.new(FIELD | {"V": signature.ref})
    form = document.new({"Fields": f"[{field.ref}]", "SigFlags": 3})
    document.header.body["Fis_DSig"], document.catalog.body["AcroForm"] = signature.ref, form.ref
    document.picture_page(blocks(100, 50, 1), band_rows=25)
    image = document.image(PICTURE, data, **image_keys)
    document.page(24, 12, draw(image), image)
    document.objects += [form, field, signature]
    before, after = bytes(document).split(blank.encode())
    return before + b"<%s>" % signer.sign(hashlib.sha1(before + after).digest()).hex().encode() + after


def changed(document, at, value):
    return document[:at] + bytes([value]) + document[at + 1 :]


def test_a_change_that_damages_an_image_is_named_with_its_place():
    document = sign()
    assert read(document).rules == []
    outcome = read_every_way(changed(document, document.index(g4(PICTURE)), 0))
    assert (outcome.rules, len(outcome.pages), outcome.fatal.page) == (["signature-invalid"], 1, 2)
    assert "image-damaged" in outcome.fatal.message
    assert outcome.report.signature == Signature(Verdict.INVALID, "CN=front desk")


def test_any_changed_byte_between_the_header_and_the_last_line_gives_signature_invalid():
    document = sign()
    places = range(document.index(b"endobj") + 7, document.rindex(b"%%EOF"))
    for at in [*places[:40], *random.Random(1).sample(places, 200)]:
        rule = read(changed(document, at, document[at] ^ 1), None).fatal.rule
        assert rule == "signature-invalid", document[at - 20 : at + 1]


def test_a_length_that_swallows_the_signature_is_not_taken_for_a_cut():
    document = sign(g4(PICTURE).ljust(1000, b"\0"))
    assert read_every_way(document.replace(b"/Length 1000", b"/Length 9000")).rules == ["signature-invalid"]
    assert read(document[:-30]).rules == ["truncated"]


def test_the_signature_of_an_encrypted_document_is_found_after_a_fault():
    document = produce(PICTURE, signer=issue("front desk").identity(), encryption=PasswordEncryption(""))
    outcome = read(changed(document, document.index(b"/MediaBox") + 1, ord("m")))
    assert outcome.report.signature == Signature(Verdict.INVALID, "CN=front desk")
    assert read(document.replace(b"/P -4", b"/P -8")).rules == ["password-required"]


@pytest.mark.parametrize("padding", [b"", b"\0\0"])
def test_a_fault_that_was_signed_keeps_its_own_rule(padding):
    outcome = read_every_way(sign(g4(PICTURE)[:20]) + padding)
    assert (outcome.rules, outcome.report.signature.verdict) == (["image-damaged"], Verdict.UNTRUSTED)


def test_a_fault_before_a_cut_keeps_its_own_rule():
    assert read_every_way(sign(g4(PICTURE)[:20])[:-30]).rules == ["image-damaged"]


def test_an_update_keeps_its_own_rule():
    assert read(sign() + b"4 0 obj <<>> endobj\n").rules == ["incremental-update"]


def test_a_full_cache_keeps_its_own_rule():
    document = sign(g4(PICTURE) + bytes(PDFIS_CACHE_BYTES), Fis_Cache="true")
    assert read(document.replace(b"(tests)", b"(taste)")).rules == ["cache-exceeded"]


@pytest.mark.parametrize(
    ("keys", "rules"),
    [
        ({"ByteRange": "[0 0 0 0]"}, ["prohibited-key"]),
        ({"Type": None}, ["missing-key"]),
        ({"SubFilter": "/adbe.pkcs7.detached"}, ["wrong-value", "signature-invalid"]),
    ],
    ids=str,
)
def test_the_keys_of_the_signature(keys, rules):
    assert read(sign(signature_keys=keys)).rules == rules
