"""The standard security handler, revisions 2 and 3. Algorithm numbers are those of PDF 1.4, section 3.5.2."""

import hmac
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from pdfis.security._rc4 import Rc4
from pdfis.security.cipher import KEY_BITS, MAY_PRINT, Cipher, key_bytes, malformed, md5
from pdfis.syntax.values import Dictionary
from pdfis.violations import DocumentError, Rule

_PADDING = bytes.fromhex("28BF4E5E4E758A4164004E56FFFA01082E2E00B6D0683E802F0CA9FE6453697A")
_EVERY_PERMISSION = -4
# Where PDFDocEncoding differs from Latin-1.
_PDF_DOC_CODES = str.maketrans(
    "˘ˇˆ˙˝˛˚˜•†‡…—–ƒ⁄‹›−‰„“”‘’‚™ﬁﬂŁŒŠŸŽıłœšž€",  # noqa: RUF001
    bytes([*range(0x18, 0x20), *range(0x80, 0x9F), 0xA0]).decode("latin-1"),
)


@dataclass(frozen=True, slots=True)
class PasswordEncryption:
    """Encrypts for whoever knows `password`. Only `owner_password` lifts `allow_printing=False`."""

    password: str = field(repr=False)
    owner_password: str | None = field(default=None, repr=False)
    allow_printing: bool = True
    key_bits: int = 128

    def __post_init__(self) -> None:
        if self.key_bits not in KEY_BITS:
            raise ValueError(f"key_bits must be a multiple of 8 from 40 to 128, not {self.key_bits}")
        if not self.allow_printing and self.owner_password in (None, "", self.password):
            raise ValueError("forbidding printing takes an owner password that differs from the password")


@dataclass(frozen=True, slots=True)
class _Handler:
    """Passwords here are padded to 32 bytes."""

    revision: int
    key_bytes: int
    permissions: int
    file_id: bytes
    owner_entry: bytes = b""

    def document_key(self, user_password: bytes) -> bytes:
        """Algorithm 3.2."""
        permissions = (self.permissions & 0xFFFFFFFF).to_bytes(4, "little")
        return self._stretch(user_password + self.owner_entry + permissions + self.file_id, self.key_bytes)

    def user_entry(self, key: bytes) -> bytes:
        """The significant bytes of /U (algorithms 3.4 and 3.5)."""
        return self._scramble(key, _PADDING if self.revision == 2 else md5(_PADDING + self.file_id))

    def under_owner_password(self, owner_password: bytes, data: bytes, rehashed: int) -> bytes:
        """Turns the user password into /O, or back (algorithms 3.3 and 3.7)."""
        return self._scramble(self._stretch(owner_password, rehashed), data)

    def _stretch(self, secret: bytes, rehashed: int) -> bytes:
        digest = md5(secret)
        for _ in range(0 if self.revision == 2 else 50):
            digest = md5(digest[:rehashed])
        return digest[: self.key_bytes]

    def _scramble(self, key: bytes, data: bytes) -> bytes:
        # Key streams are XORed in, so the order of the rounds does not matter and this undoes itself.
        for round_number in range(1 if self.revision == 2 else 20):
            data = Rc4(bytes(byte ^ round_number for byte in key))(data)
        return data


def lock(encryption: PasswordEncryption, file_id: bytes) -> tuple[Dictionary, Cipher]:
    """The encryption dictionary of a new document, and its cipher."""
    user = next(_spellings(encryption.password))
    owner = next(_spellings(encryption.owner_password or encryption.password))
    permissions = _EVERY_PERMISSION if encryption.allow_printing else _EVERY_PERMISSION & ~MAY_PRINT
    handler = _Handler(2 if encryption.key_bits == 40 else 3, encryption.key_bits // 8, permissions, file_id)
    handler = replace(handler, owner_entry=handler.under_owner_password(owner, user, handler.key_bytes))
    key = handler.document_key(user)
    encrypt: Dictionary = {"Filter": "Standard", "V": 2, "R": handler.revision, "Length": encryption.key_bits}
    encrypt |= {"P": permissions, "O": handler.owner_entry, "U": handler.user_entry(key).ljust(32, b"\0")}
    return encrypt, Cipher(key)


def unlock(encrypt: Dictionary, file_id: bytes, passwords: Iterable[str]) -> Cipher:
    stated, user_entry = _read(encrypt, file_id), _entry(encrypt, "U")
    secrets = [each for password in (*passwords, "") for each in _spellings(password)]
    opened = False
    for handler, user_password, is_owner in _attempts(stated, secrets):
        key = handler.document_key(user_password)
        expected = handler.user_entry(key)
        if hmac.compare_digest(expected, user_entry[: len(expected)]):
            if is_owner or handler.permissions & MAY_PRINT:
                return Cipher(key)
            opened = True
    raise DocumentError(
        Rule.PASSWORD_REQUIRED,
        "printing is not permitted by the document; allow printing, or give its owner password"
        if opened
        else "no known password opens the document; give its password",
    )


def _attempts(stated: _Handler, secrets: list[bytes]) -> Iterator[tuple[_Handler, bytes, bool]]:
    """Each user password that the secrets may stand for, and whether it came from the owner's."""
    # Revision 2 is defined for 40 bits only, but some writers honour /Length.
    for length in {stated.key_bytes, 5} if stated.revision == 2 else {stated.key_bytes}:
        handler = replace(stated, key_bytes=length)
        for secret in secrets:
            yield handler, secret, False
            # The standard rehashes all 16 bytes of an owner key; qpdf and Poppler, the key's length.
            for rehashed in {16, length}:
                yield handler, handler.under_owner_password(secret, handler.owner_entry, rehashed), True


def _spellings(password: str) -> Iterator[bytes]:
    """The padded bytes that writers make of a password, the standard's PDFDocEncoding first."""
    composed = unicodedata.normalize("NFC", password)
    pdf_doc = composed.translate(_PDF_DOC_CODES)
    for text, codec in ((pdf_doc, "latin-1"), (password, "utf-8"), (composed, "utf-8"), (composed, "cp1252")):
        with suppress(UnicodeError):
            yield (text.encode(codec, "surrogateescape") + _PADDING)[:32]


def _read(encrypt: Dictionary, file_id: bytes) -> _Handler:
    length, revision, permissions = key_bytes(encrypt), encrypt.get("R"), encrypt.get("P")
    if not isinstance(revision, int) or revision not in (2, 3):
        raise malformed("R", "2 or 3")
    if not isinstance(permissions, int):
        raise malformed("P", "an integer")
    return _Handler(revision, length, permissions, file_id, _entry(encrypt, "O"))


def _entry(encrypt: Dictionary, key: str) -> bytes:
    value = encrypt.get(key)
    # Some writers leave out the 16 arbitrary bytes that end /U.
    if not isinstance(value, bytes) or len(value) < (16 if key == "U" else 32):
        raise malformed(key, "a string of 32 bytes")
    return value[:32]
