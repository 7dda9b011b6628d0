"""The public-key security handler: a PKCS #7 envelope holds the key's seed and the permissions.

Every failure to open an envelope gives the same answer, so a sender learns nothing about the RSA key.
"""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

from asn1crypto import cms
from asn1crypto import x509 as asn1_x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.decrepit.ciphers.algorithms import RC2, TripleDES
from cryptography.hazmat.primitives import ciphers, hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.padding import PKCS7
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7

from pdfis.options import Identity
from pdfis.security._rc4 import Rc4
from pdfis.security.cipher import MAY_PRINT, Cipher, key_bytes, malformed
from pdfis.security.keys import load_certificates, load_private_key, rsa_public_key
from pdfis.syntax.values import Dictionary
from pdfis.violations import DocumentError, Rule

_SEED_BYTES = 20
_EVERY_PERMISSION = 0xFFFFFFFF
_MAY_DO_ANYTHING = 1 << 1
_BLOCK_CIPHERS: dict[str, Any] = {"aes": ciphers.algorithms.AES, "tripledes": TripleDES, "rc2": RC2}
_OAEP_HASHES = {
    each.name: each for each in (hashes.SHA1(), hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
}
# asn1crypto parses lazily and reports damage through whichever of these it runs into.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def lock(recipients: Iterable[bytes], allow_printing: bool) -> tuple[Dictionary, Cipher]:
    """The handler's entries for a new document's encryption dictionary, and its cipher."""
    seed = os.urandom(_SEED_BYTES)
    permissions = _EVERY_PERMISSION if allow_printing else _EVERY_PERMISSION & ~MAY_PRINT & ~_MAY_DO_ANYTHING
    builder = pkcs7.PKCS7EnvelopeBuilder().set_data(seed + permissions.to_bytes(4))
    for pem in recipients:
        certificate = load_certificates(pem)[0]
        rsa_public_key(certificate)
        builder = builder.add_recipient(certificate)
    envelope = builder.encrypt(Encoding.DER, [pkcs7.PKCS7Options.Binary])
    return {"V": 2, "Length": 128, "Recipients": [envelope]}, _cipher(seed, [envelope], 16)


def unlock(encrypt: Dictionary, identities: Iterable[Identity]) -> Cipher:
    length, listed = key_bytes(encrypt), encrypt.get("Recipients")
    envelopes = [each for each in listed if isinstance(each, bytes)] if isinstance(listed, list) else []
    if not envelopes or envelopes != listed:
        raise malformed("Recipients", "an array of strings")
    contents = [content for identity in identities if (content := _open(envelopes, identity))]
    for content in contents:
        if int.from_bytes(content[_SEED_BYTES:]) & MAY_PRINT:
            return _cipher(content[:_SEED_BYTES], envelopes, length)
    raise DocumentError(
        Rule.PASSWORD_REQUIRED,
        "printing is not permitted by the document; allow this recipient to print"
        if contents
        else "no known key opens the document; encrypt it for the receiver's certificate",
    )


def _cipher(seed: bytes, envelopes: list[bytes], length: int) -> Cipher:
    return Cipher(hashlib.sha1(seed + b"".join(envelopes), usedforsecurity=False).digest()[:length])


def _open(envelopes: list[bytes], identity: Identity) -> bytes | None:
    """The content of the first envelope addressed to the identity: one RSA operation at most."""
    try:
        der = load_certificates(identity.certificate)[0].public_bytes(Encoding.DER)
        certificate = asn1_x509.Certificate.load(der)
        for envelope in envelopes:
            data = cms.ContentInfo.load(envelope)["content"]
            for recipient in data["recipient_infos"]:
                if recipient.name == "ktri" and _names(recipient.chosen["rid"], certificate):
                    content = _decrypt(data["encrypted_content_info"], _unwrap(recipient.chosen, identity))
                    return content if len(content) == _SEED_BYTES + 4 else None
    except (*_DAMAGE, UnsupportedAlgorithm):
        pass
    return None


def _names(identifier: Any, certificate: Any) -> bool:
    name = identifier.chosen
    if identifier.name == "subject_key_identifier":
        return bool(name.native == certificate.key_identifier)
    return bool(
        name["serial_number"].native == certificate.serial_number and name["issuer"] == certificate.issuer
    )


def _unwrap(recipient: Any, identity: Identity) -> bytes:
    algorithm = recipient["key_encryption_algorithm"]
    scheme: padding.AsymmetricPadding = padding.PKCS1v15()
    if algorithm["algorithm"].native == "rsaes_oaep":
        parameters = algorithm["parameters"].native
        mask_hash = _OAEP_HASHES[parameters["mask_gen_algorithm"]["parameters"]["algorithm"]]
        label_hash = _OAEP_HASHES[parameters["hash_algorithm"]["algorithm"]]
        scheme = padding.OAEP(padding.MGF1(mask_hash), label_hash, None)
    return load_private_key(identity).decrypt(recipient["encrypted_key"].native, scheme)


def _decrypt(content: Any, key: bytes) -> bytes:
    algorithm, data = content["content_encryption_algorithm"], content["encrypted_content"].native
    if algorithm["algorithm"].dotted == "1.2.840.113549.3.4":
        return Rc4(key)(data)
    block_cipher = _BLOCK_CIPHERS[algorithm.encryption_cipher](key)
    decryptor = ciphers.Cipher(block_cipher, ciphers.modes.CBC(algorithm.encryption_iv)).decryptor()
    unpadder = PKCS7(block_cipher.block_size).unpadder()
    return unpadder.update(decryptor.update(data) + decryptor.finalize()) + unpadder.finalize()
