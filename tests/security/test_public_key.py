"""Public-key encryption against pyHanko and OpenSSL."""

import hashlib
import io
import random
import subprocess

import pytest
from asn1crypto import keys, pem, x509
from pyhanko.pdf_utils import crypt
from pyhanko.pdf_utils.crypt.permissions import PubKeyPermissions
from pyhanko.pdf_utils.crypt.pubkey import RecipientEncryptionPolicy
from pyhanko.pdf_utils.reader import PdfFileReader

from pdfis.options import Identity, Policy
from pdfis.producer import CertificateEncryption
from pdfis.security import public_key
from pdfis.security.encryption import lock, unlock
from pdfis.violations import Rule
from tests.support.certificates import issue
from tests.support.documents import blocks, g4
from tests.support.faxes import produce, receive, same
from tests.support.rows import outcome, refusal
from tests.support.tools import need

PAGE = blocks(200, 90)
ENTRIES = {"Filter": "Adobe.PubSec", "SubFilter": "adbe.pkcs7.s4", "V": 2, "Length": 128}


@pytest.fixture(scope="module")
def desk():
    return issue("front desk")


@pytest.fixture(scope="module")
def store():
    return issue("store")


def holding(*holders):
    return Policy(identities=tuple(each.identity() for each in holders))


def locked_by_pyhanko(holders, perms, oaep=False, length=16):
    handler = crypt.PubKeySecurityHandler.build_from_certs(
        [x509.Certificate.load(each.der) for each in holders],
        keylen_bytes=length,
        version=crypt.SecurityHandlerVersion.RC4_LONGER_KEYS,
        use_aes=False,
        use_crypt_filters=False,
        perms=perms,
        policy=RecipientEncryptionPolicy(ignore_key_usage=True, prefer_oaep=oaep),
        pdf_mac=False,
    )
    envelopes = [bytes(each) for each in handler.as_pdf_object()["/Recipients"]]
    return ENTRIES | {"Length": 8 * length, "Recipients": envelopes}, handler.get_file_encryption_key()


@pytest.mark.parametrize(("oaep", "length"), [(False, 16), (True, 16), (False, 7)])
def test_we_open_what_pyhanko_encrypts(desk, store, oaep, length):
    encrypt, key = locked_by_pyhanko([store, desk], PubKeyPermissions.allow_everything(), oaep, length)
    assert unlock(encrypt, b"", holding(desk)).key == key


def test_pyhanko_can_forbid_printing(desk):
    encrypt, _ = locked_by_pyhanko([desk], PubKeyPermissions.ALLOW_CONTENT_EXTRACTION)
    found = refusal(unlock, encrypt, b"", holding(desk))
    assert found.rule is Rule.PASSWORD_REQUIRED
    assert "printing is not permitted" in found.message


@pytest.mark.parametrize("printing", [True, False])
def test_pyhanko_opens_what_we_encrypt(desk, store, printing):
    document = produce(PAGE, title="Order", encryption=CertificateEncryption((store.pem, desk.pem), printing))
    key = keys.PrivateKeyInfo.load(pem.unarmor(desk.identity().private_key)[2])
    reader = PdfFileReader(io.BytesIO(document))
    result = reader.decrypt_pubkey(crypt.SimpleEnvelopeKeyDecrypter(x509.Certificate.load(desk.der), key))
    assert (PubKeyPermissions.ALLOW_PRINTING in result.permission_flags) is printing
    images = reader.root["/Pages"]["/Kids"][0]["/Resources"]["/XObject"]
    assert [images[name].encoded_data for name in images] == [g4(PAGE)]
    assert reader.trailer_view["/Info"]["/Title"] == "Order"


def test_only_a_recipient_receives_the_pages(desk, store):
    document = produce(PAGE, encryption=CertificateEncryption((desk.pem,)))
    assert same(receive(document, identities=(store.identity(), desk.identity()))[1][0], PAGE)
    for identities in ((), (store.identity(),), (Identity(desk.pem, b"junk"),), (Identity(b"", b""),)):
        assert refusal(receive, document, identities=identities).rule is Rule.PASSWORD_REQUIRED


@pytest.mark.parametrize("cipher", ["-aes256", "-des3", "-rc2-128", "-rc4"])
def test_envelopes_made_by_openssl_open(tmp_path, desk, cipher):
    seed = bytes(range(20))
    command = [need("openssl"), "cms", "-encrypt", "-binary", "-outform", "DER", cipher]
    command += ["-provider", "default", "-provider", "legacy", desk.save(tmp_path / "desk.pem")]
    envelope = subprocess.run(command, input=seed + b"\xff" * 4, capture_output=True, check=True).stdout
    found = unlock(ENTRIES | {"Recipients": [envelope]}, b"", holding(desk))
    assert found.key == hashlib.sha1(seed + envelope).digest()[:16]


@pytest.mark.parametrize("recipients", [None, [], b"x", [1], [b"x", None]])
def test_malformed_recipients_are_a_syntax_error(desk, recipients):
    assert refusal(unlock, ENTRIES | {"Recipients": recipients}, b"", holding(desk)).rule is Rule.SYNTAX


def test_a_damaged_envelope_never_gives_the_key_or_another_error(desk, monkeypatch):
    monkeypatch.setattr(public_key, "load_private_key", lambda identity: desk.key)  # checking a key is slow
    encrypt, cipher = lock(CertificateEncryption((desk.pem,)), b"")
    chance, (envelope,), policy = random.Random(1), encrypt["Recipients"], holding(desk)
    for at in range(len(envelope)):
        damaged = envelope[:at] + bytes([envelope[at] ^ chance.randrange(1, 256)]) + envelope[at + 1 :]
        for each in (damaged, envelope[:at]):
            assert outcome(unlock, encrypt | {"Recipients": [each]}, b"", policy) != cipher
