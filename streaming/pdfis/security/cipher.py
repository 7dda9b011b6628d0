"""What both security handlers share: a document key, from which each object gets its own key stream."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

from pdfis.security._rc4 import Rc4
from pdfis.syntax.values import Dictionary, Ref
from pdfis.violations import DocumentError, Rule

KEY_BITS = range(40, 129, 8)
MAY_PRINT = 1 << 2


@dataclass(frozen=True, slots=True)
class Cipher:
    key: bytes = field(repr=False)

    def stream(self, ref: Ref) -> Callable[[bytes], bytes]:
        """Encrypts or decrypts one string or stream of the object, piece by piece (PDF 1.4 algorithm 3.1)."""
        number = (ref.number & 0xFFFFFF).to_bytes(3, "little")
        generation = (ref.generation & 0xFFFF).to_bytes(2, "little")
        return Rc4(md5(self.key + number + generation)[: len(self.key) + 5])


def md5(data: bytes) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).digest()


def key_bytes(encrypt: Dictionary) -> int:
    """The length of the document key that an encryption dictionary states."""
    version, bits = encrypt.get("V"), encrypt.get("Length", 40)
    if version not in (1, 2):
        raise DocumentError(Rule.PROHIBITED_CONTENT, "encrypt with RC4 (/V 2), the only cipher of PDF/is")
    if version == 1:
        return 5
    if not isinstance(bits, int) or bits not in KEY_BITS:
        raise malformed("Length", "a multiple of 8 from 40 to 128")
    return bits // 8


def malformed(key: str, expected: str) -> DocumentError:
    return DocumentError(Rule.SYNTAX, f"/{key} in the encryption dictionary must be {expected}")
