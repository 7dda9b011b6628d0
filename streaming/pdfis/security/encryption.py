"""Chooses the security handler. A document either yields its cipher or raises `DocumentError`."""

from dataclasses import dataclass

from pdfis.options import Policy
from pdfis.security import standard
from pdfis.security.cipher import Cipher
from pdfis.security.standard import PasswordEncryption
from pdfis.syntax.values import Dictionary
from pdfis.violations import DocumentError, Rule

__all__ = ["CertificateEncryption", "Cipher", "PasswordEncryption", "lock", "unlock"]

PUBLIC_KEY_FORMAT = "adbe.pkcs7.s4"


@dataclass(frozen=True, slots=True)
class CertificateEncryption:
    """Encrypts for the holders of the RSA keys of `recipients`, which are PEM certificates."""

    recipients: tuple[bytes, ...]
    allow_printing: bool = True

    def __post_init__(self) -> None:
        if not self.recipients:
            raise ValueError("name at least one recipient's certificate")


def unlock(encrypt: Dictionary, file_id: bytes, policy: Policy) -> Cipher:
    """The cipher of a document that the policy's secrets open and that permits printing."""
    if encrypt.get("Filter") == "Standard":
        return standard.unlock(encrypt, file_id, policy.passwords)
    # adbe.pkcs7.s3 has the same keys and fewer permissions.
    if encrypt.get("SubFilter") in (PUBLIC_KEY_FORMAT, "adbe.pkcs7.s3"):
        from pdfis.security import public_key

        return public_key.unlock(encrypt, policy.identities)
    raise DocumentError(
        Rule.PROHIBITED_CONTENT, f"encrypt with /Filter /Standard or /SubFilter /{PUBLIC_KEY_FORMAT}"
    )


def lock(encryption: PasswordEncryption | CertificateEncryption, file_id: bytes) -> tuple[Dictionary, Cipher]:
    """The encryption dictionary of a new document, and its cipher."""
    if isinstance(encryption, PasswordEncryption):
        return standard.lock(encryption, file_id)
    from pdfis.security import public_key

    entries, cipher = public_key.lock(encryption.recipients, encryption.allow_printing)
    return {"Filter": "Adobe.PPKLite", "SubFilter": PUBLIC_KEY_FORMAT, **entries}, cipher
