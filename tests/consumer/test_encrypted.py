"""Encryption together with the rest of the rules, and the encryption dictionary's own."""

import pytest
from PIL import Image

from pdfis.security.encryption import CertificateEncryption, PasswordEncryption, lock
from pdfis.syntax.values import Ref
from pdfis.syntax.writer import serialize
from tests.support.certificates import issue
from tests.support.documents import Document, band, blocks, dictionary, draw, photo, release
from tests.support.jbig2_features import FEATURES
from tests.support.reading import RGB, read, read_every_way

PASSWORD = PasswordEncryption("", key_bits=40)


def encrypt(document, encryption=PASSWORD, **keys):
    """Encrypts the document's streams in place. `keys` override the encryption dictionary."""
    entries, cipher = lock(encryption, bytes.fromhex("0123456789abcdef" * 2))
    body = {key: serialize(value).decode("latin-1") for key, value in entries.items()}
    document.objects.insert(1, locked := document.new(body | keys))
    document.header.body["Encrypt"] = document.trailer["Encrypt"] = locked.ref
    for each in document.objects:
        if each.data is not None:
            each.data = cipher.stream(Ref(each.number))(each.data)
    return document


def one_page():
    document = Document()
    document.picture_page(blocks(100, 50))
    return document


def test_globals_masks_bands_and_cached_images_come_out_as_without_encryption():
    document, (stream, black) = Document(), FEATURES["symbols-shared"]()
    shared = document.new({"Fis_Cache": "true"}, stream.globals)
    keys = {"Filter": "/JBIG2Decode", "DecodeParms": dictionary({"JBIG2Globals": shared.ref})}
    logo = document.image(blocks(100, 50), Fis_Cache="true")
    for first in (True, False):
        mask = document.image(Image.fromarray(~black), stream.data, stencil=True, length_after=True, **keys)
        ink = document.image(photo(*black.shape[::-1]), Mask=mask.ref, length_after=True)
        content = draw(logo, 0, 60) + band(60) + draw(ink) + ("" if first else release(logo, shared))
        document.page(60, 72, content, *([logo, shared] if first else []), mask, ink)
    plain = read(document, RGB)
    outcome = read_every_way(encrypt(document), RGB)
    assert (outcome.rules, outcome.report.encrypted, len(outcome.pages)) == ([], True, 2)
    assert outcome.pages == plain.pages


@pytest.mark.parametrize(
    ("keys", "rule", "pages"),
    [
        ({"V": 1}, "wrong-value", 1),
        ({"Length": None}, "missing-key", 1),
        ({"SubFilter": "/adbe.pkcs7.s4"}, "prohibited-key", 1),
        ({"Recipients": "[]"}, "prohibited-key", 1),
        ({"V": 4}, "prohibited-content", 0),
        ({"Filter": "/Private"}, "prohibited-content", 0),
        ({"R": 9}, "syntax", 0),
    ],
    ids=str,
)
def test_the_standard_dictionary(keys, rule, pages):
    outcome = read(encrypt(one_page(), **keys))
    assert (outcome.rules[-1], len(outcome.pages)) == (rule, pages)


@pytest.mark.parametrize(
    ("keys", "rules"),
    [({}, []), ({"P": -4}, ["prohibited-key"]), ({"SubFilter": "/adbe.pkcs7.s3"}, ["wrong-value"])],
    ids=str,
)
def test_the_public_key_dictionary(keys, rules):
    desk = issue("front desk")
    document = encrypt(one_page(), CertificateEncryption((desk.pem,)), **keys)
    outcome = read(document, identities=(desk.identity(),))
    assert (outcome.rules, len(outcome.pages)) == (rules, 1)


def test_the_trailer_must_name_the_dictionary_too():
    document = encrypt(one_page())
    del document.trailer["Encrypt"]
    assert read(document).rules == ["xref-mismatch"]


def test_a_dictionary_inside_the_header():
    document = encrypt(one_page())
    document.header.body["Encrypt"] = document.trailer["Encrypt"] = dictionary(document.objects.pop(1).body)
    outcome = read(document)
    assert (outcome.rules, len(outcome.pages)) == (["layout"], 1)
