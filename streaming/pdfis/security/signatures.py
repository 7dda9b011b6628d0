"""adbe.x509.rsa_sha1 signatures over a digest that the caller took as the bytes passed."""

from collections.abc import Iterable
from datetime import UTC, datetime

from asn1crypto.core import OctetString
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.asymmetric.utils import Prehashed
from cryptography.hazmat.primitives.serialization import Encoding

from pdfis.options import Identity
from pdfis.report import Signature, Verdict
from pdfis.security.keys import load_certificates, load_private_key, rsa_public_key
from pdfis.security.trust import UNUSABLE, is_trusted

MAX_SIGNER_CHARACTERS = 255

_SHA1 = Prehashed(hashes.SHA1())


class Signer:
    """Signs for an identity. `certificates` is the signature's Cert and `size` the length of its Contents."""

    def __init__(self, identity: Identity) -> None:
        self._key = load_private_key(identity)
        chain = load_certificates(identity.certificate)
        self.certificates = [each.public_bytes(Encoding.DER) for each in chain]
        self.size = len(OctetString(bytes((self._key.key_size + 7) // 8)).dump())

    def sign(self, sha1_digest: bytes) -> bytes:
        return bytes(OctetString(self._key.sign(sha1_digest, PKCS1v15(), _SHA1)).dump())


def verify(
    sha1_digest: bytes, contents: bytes, certificates: list[bytes], trust_anchors: Iterable[bytes]
) -> Signature:
    """Judges Contents by Cert (DER, the signer's first) and PEM anchors. Garbage is an invalid signature."""
    signer = None
    try:
        certificate = x509.load_der_x509_certificate(certificates[0])
        signer = certificate.subject.rfc4514_string()[:MAX_SIGNER_CHARACTERS]
        rsa_public_key(certificate).verify(_unwrap(contents), sha1_digest, PKCS1v15(), _SHA1)
    except UNUSABLE:
        return Signature(Verdict.INVALID, signer)
    trusted = is_trusted(certificate, certificates[1:], trust_anchors, datetime.now(UTC))
    return Signature(Verdict.TRUSTED if trusted else Verdict.UNTRUSTED, signer)


def _unwrap(contents: bytes) -> bytes:
    """Contents is a DER octet string. It is not signed, so nothing but zero padding may follow."""
    signature = bytes(OctetString.load(contents).native)
    if OctetString(signature).dump().ljust(len(contents), b"\0") != contents:
        raise ValueError("data follows the signature")
    return signature
