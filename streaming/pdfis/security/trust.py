"""A signer is trusted only by a chain to an anchor in which every constraint is understood and met."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from pdfis.security.keys import load_certificates, rsa_public_key

MAX_INTERMEDIATES = 16
MIN_TRUSTED_KEY_BITS = 1024

# How `cryptography` reports a certificate or signature that is damaged, foreign or wrong.
UNUSABLE = (
    ValueError,
    TypeError,
    LookupError,
    InvalidSignature,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)
_UNDERSTOOD = (
    x509.BasicConstraints,
    x509.KeyUsage,
    x509.ExtendedKeyUsage,
    x509.SubjectAlternativeName,
    x509.CertificatePolicies,
)

_Loaded = TypeVar("_Loaded")
_Extension = TypeVar("_Extension", bound=x509.ExtensionType)


def is_trusted(
    signer: x509.Certificate, intermediates: list[bytes], trust_anchors: Iterable[bytes], now: datetime
) -> bool:
    """Searches breadth first, so each certificate is reached once, by its shortest chain (RFC 5280, 6.1)."""
    anchors = {each for chain in _readable(load_certificates, trust_anchors) for each in chain}
    unused = anchors.union(_readable(x509.load_der_x509_certificate, intermediates[:MAX_INTERMEDIATES]))
    reached, depth = {signer} if _may_sign(signer, now) else set(), 0
    while reached and reached.isdisjoint(anchors):
        unused -= reached
        reached = {each for each in unused if any(_vouches(each, child, depth, now) for child in reached)}
        depth += 1
    return bool(reached)


def _readable(load: Callable[[bytes], _Loaded], encoded: Iterable[bytes]) -> list[_Loaded]:
    loaded = []
    for each in encoded:
        with suppress(*UNUSABLE):
            loaded.append(load(each))
    return loaded


def _may_sign(signer: x509.Certificate, now: datetime) -> bool:
    with suppress(*UNUSABLE):
        usage = _extension(signer, x509.KeyUsage)
        allowed = usage is None or usage.digital_signature or usage.content_commitment
        return allowed and _in_force(signer, now) and rsa_public_key(signer).key_size >= MIN_TRUSTED_KEY_BITS
    return False


def _vouches(
    issuer: x509.Certificate, child: x509.Certificate, authorities_below: int, now: datetime
) -> bool:
    with suppress(*UNUSABLE):
        child.verify_directly_issued_by(issuer)
        basic, usage = _extension(issuer, x509.BasicConstraints), _extension(issuer, x509.KeyUsage)
        return (
            basic is not None
            and basic.ca
            and (basic.path_length is None or authorities_below <= basic.path_length)
            and (usage is None or usage.key_cert_sign)
            and _extension(issuer, x509.NameConstraints) is None
            and _in_force(issuer, now)
        )
    return False


def _in_force(certificate: x509.Certificate, now: datetime) -> bool:
    understood = all(isinstance(each.value, _UNDERSTOOD) for each in certificate.extensions if each.critical)
    return understood and certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc


def _extension(certificate: x509.Certificate, kind: type[_Extension]) -> _Extension | None:
    return next((each.value for each in certificate.extensions if isinstance(each.value, kind)), None)
