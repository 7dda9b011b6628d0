"""Signatures, and which chains are trusted."""

import hashlib
import io
import random
import re
import subprocess

import pytest
from asn1crypto.core import OctetString
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from pyhanko.pdf_utils.reader import PdfFileReader

from pdfis.producer import PasswordEncryption
from pdfis.report import Signature, Verdict
from pdfis.security.signatures import Signer, verify
from pdfis.violations import Rule
from tests.support.certificates import authority, issue, key_of, key_usage
from tests.support.documents import blocks, g4, photo
from tests.support.faxes import produce, qpdf_check, receive
from tests.support.rows import outcome, refusal
from tests.support.tools import need

DIGEST = hashlib.sha1(b"the document").digest()
PAGE = blocks(200, 90)


@pytest.fixture(scope="module")
def contents():
    """The front desk's signature of DIGEST; every certificate of that name has the same key."""
    return Signer(issue("front desk").identity()).sign(DIGEST)


@pytest.fixture(scope="module")
def root():
    return authority("root")


@pytest.fixture(scope="module")
def signed(root):
    office = authority("office", root)
    return produce(PAGE, photo(40, 40), title="Order", signer=issue("front desk", office).identity(office))


def test_the_consumer_names_the_signer_and_knows_whether_to_trust_it(signed, root):
    assert receive(signed)[0].signature == Signature(Verdict.UNTRUSTED, "CN=front desk")
    assert receive(signed, trust_anchors=(root.pem,))[0].signature.verdict is Verdict.TRUSTED
    assert receive(produce(PAGE))[0].signature.verdict is Verdict.UNSIGNED


def test_a_document_can_be_both_encrypted_and_signed(tmp_path):
    desk = issue("front desk")
    document = produce(PAGE, signer=desk.identity(), encryption=PasswordEncryption("secret"))
    report, _ = receive(document, passwords=("secret",), trust_anchors=(desk.pem,))
    assert report.signature.verdict is Verdict.TRUSTED
    (tmp_path / "fax.pdf").write_bytes(document)
    qpdf_check(tmp_path / "fax.pdf", "--password=secret")


def test_openssl_verifies_the_signature_that_pyhanko_finds(signed, tmp_path):
    field = PdfFileReader(io.BytesIO(signed)).root["/AcroForm"]["/Fields"][0]
    contents = bytes(field["/V"]["/Contents"])
    assert field["/V"]["/SubFilter"] == "/adbe.x509.rsa_sha1"
    (tmp_path / "signature").write_bytes(OctetString.load(contents).native)
    command = [need("openssl"), "dgst", "-sha1", "-prverify", issue("front desk").save(tmp_path / "key")]
    covered = signed.replace(b"<%s>" % contents.hex().encode(), b"")
    subprocess.run([*command, "-signature", tmp_path / "signature"], input=covered, check=True)


@pytest.mark.parametrize(
    "place", [rb"\(Orde(r)", rb"No copy(r)ight", rb"JFIF.{5}(.)", rb"/T \(Sig(n)", rb"/M \(D:2(0)"]
)
def test_one_changed_byte_gives_signature_invalid(signed, place):
    at = re.search(place, signed, re.DOTALL).start(1)
    changed = signed[:at] + bytes([signed[at] ^ 1]) + signed[at + 1 :]
    assert refusal(receive, changed).rule is Rule.SIGNATURE_INVALID


def test_no_changed_byte_leaves_a_valid_signature(signed):
    start = signed.index(g4(PAGE))
    for at in random.Random(2).sample(range(len(signed)), 120) + list(range(start, start + 5)):
        changed = signed[:at] + bytes([signed[at] ^ 4]) + signed[at + 1 :]
        assert isinstance(outcome(receive, changed, 72, "gray", False), Rule), signed[at - 20 : at + 1]


def verdict(contents, chain, anchors):
    return verify(DIGEST, contents, [each.der for each in chain], [each.pem for each in anchors]).verdict


def test_a_chain_may_come_in_any_order_and_end_at_any_anchor(contents, root):
    upper = authority("office", root, key_usage("key_cert_sign"), path_length=1)
    lower = authority("store", upper, path_length=0)
    desk = issue("front desk", lower, key_usage("content_commitment"))
    for anchor in (root, upper, lower, desk):
        assert verdict(contents, [desk, root, upper, lower], [anchor]) is Verdict.TRUSTED
    assert verdict(contents, [desk, upper], [root]) is Verdict.UNTRUSTED
    assert verdict(contents, [desk, root, upper, lower], []) is Verdict.UNTRUSTED


UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\5\0")
BAD_OFFICES = {
    "not an authority": lambda root: issue("office", root, x509.BasicConstraints(False, None)),
    "no constraints": lambda root: issue("office", root),
    "expired": lambda root: authority("office", root, days=(-9, -1)),
    "may not sign certificates": lambda root: authority("office", root, key_usage("digital_signature")),
    "unknown critical extension": lambda root: authority("office", root, UNKNOWN),
    "name constraints": lambda r: authority("office", r, x509.NameConstraints([x509.DNSName("a.org")], None)),
    "issued by a namesake": lambda root: authority("office", authority("root", key=key_of("store"))),
    "self-signed": lambda root: authority("office"),
}


@pytest.mark.parametrize("fault", BAD_OFFICES)
def test_a_faulty_intermediate_breaks_trust(contents, root, fault):
    office = BAD_OFFICES[fault](root)
    assert verdict(contents, [issue("front desk", office), office], [root]) is Verdict.UNTRUSTED


def test_dates_usage_and_path_length_bind_both_ends_of_the_chain(contents, root):
    for desk in (
        issue("front desk", root, days=(-9, -1)),
        issue("front desk", root, days=(1, 9)),
        issue("front desk", root, key_usage("key_encipherment")),
    ):
        assert verdict(contents, [desk], [root]) is Verdict.UNTRUSTED
    office = authority("office", root)
    for anchor in (authority("root", path_length=0), authority("root", days=(-9, -1))):
        assert verdict(contents, [issue("front desk", office), office], [anchor]) is Verdict.UNTRUSTED


def test_padding_is_allowed_but_nothing_else_may_follow_the_signature(contents):
    assert verdict(contents + bytes(99), [issue("front desk")], []) is Verdict.UNTRUSTED
    assert verdict(contents + b"\0x", [issue("front desk")], []) is Verdict.INVALID


def test_garbage_is_invalid_and_raises_nothing(contents, root):
    desk = issue("front desk", root)
    for wrong in (b"", b"\4", b"\x30\0", contents[:-1], bytes(len(contents))):
        assert verdict(wrong, [desk], [root]) is Verdict.INVALID
    for chain in ([], [root], [issue("front desk", root, key=ec.generate_private_key(ec.SECP256R1()))]):
        assert verdict(contents, chain, [root]) is Verdict.INVALID
    assert verify(DIGEST, contents, [desk.der, b"junk"], [b"junk", root.pem]).verdict is Verdict.TRUSTED


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_certificate_is_never_trusted(contents, root):
    der, chance = issue("front desk", root, key_usage("digital_signature")).der, random.Random(3)
    for at in range(len(der)):
        damaged = der[:at] + bytes([der[at] ^ chance.randrange(1, 256)]) + der[at + 1 :]
        assert verify(DIGEST, contents, [damaged], [root.pem]).verdict is not Verdict.TRUSTED
