"""PDF objects to bytes. Send on everything a writer returns, in order, and its offsets are right."""

import math
import re
from array import array
from collections.abc import Callable

from pdfis.syntax.values import Dictionary, Ref, Value

Transform = Callable[[bytes], bytes]

_PLAIN_TEXT = re.compile(rb"[ -'*-\[\]-~]*")  # printable ASCII that needs no escape in a literal string
_IRREGULAR = re.compile(rb"[^!-~]|[#%()/<>\[\]{}]")
_END_OF_STREAM = b"\nendstream\nendobj\n"


class Unencrypted(bytes):
    """A string that stays in the clear in an encrypted document, and is always written as hex."""


def text_string(text: str) -> bytes:
    """`text` as a PDF text string."""
    if text.isascii() and text.isprintable():
        return text.encode("ascii")
    return b"\xfe\xff" + text.encode("utf-16-be", "replace")


def serialize(value: Value, encrypt: Transform | None = None) -> bytes:
    """The value's PDF syntax. A dictionary entry whose value is None is left out."""
    match value:
        case None:
            return b"null"
        case bool():
            return b"true" if value else b"false"
        case int() | float():
            return _number(value)
        case Ref():
            return b"%d %d R" % value
        case str():
            return b"/" + _IRREGULAR.sub(lambda found: b"#%02X" % found[0][0], value.encode())
        case bytes():
            return _string(value, encrypt)
        case list():
            return b"[%s]" % b" ".join(serialize(each, encrypt) for each in value)
    present = ((key, each) for key, each in value.items() if each is not None)
    return b"<< %s>>" % b"".join(b"%s %s " % (serialize(key), serialize(v, encrypt)) for key, v in present)


def _number(value: float) -> bytes:
    if not math.isfinite(value):
        raise ValueError(f"PDF has no number {value}")
    return (b"%.6f" % value).rstrip(b"0").rstrip(b".")


def _string(value: bytes, encrypt: Transform | None) -> bytes:
    if not isinstance(value, Unencrypted):
        value = encrypt(value) if encrypt else value
        if _PLAIN_TEXT.fullmatch(value):
            return b"(%s)" % value
    return b"<%s>" % value.hex().encode()


class ObjectWriter:
    """Numbers objects and builds the cross-reference table. A number never written is marked free.

    Once `cipher` is set, it is asked for a fresh transform for every string and every stream.
    """

    def __init__(self) -> None:
        self.offset = 0
        self.cipher: Callable[[Ref], Transform] | None = None
        self._offsets = array("Q", [0])
        self._encrypt_data: Transform = bytes

    def reserve(self) -> Ref:
        self._offsets.append(0)
        return Ref(len(self._offsets) - 1)

    def header(self, version: str = "1.4") -> bytes:
        return self._count(b"%%PDF-%s\n%%\xe2\xe3\xcf\xd3\n" % version.encode())

    def object(self, ref: Ref, value: Value) -> bytes:
        return self._open(ref, value) + self._count(b"endobj\n")

    def stream(self, ref: Ref, dictionary: Dictionary, data: bytes) -> bytes:
        """A whole stream object. Adds /Length."""
        start = self.start_stream(ref, {**dictionary, "Length": len(data)})
        return start + self.stream_data(data) + self.end_stream()

    def start_stream(self, ref: Ref, dictionary: Dictionary) -> bytes:
        """Opens a stream for `stream_data`. The caller gives /Length, as a number or a reference."""
        self._encrypt_data = self.cipher(ref) if self.cipher else bytes
        return self._open(ref, dictionary) + self._count(b"stream\n")

    def stream_data(self, data: bytes) -> bytes:
        return self._count(self._encrypt_data(data))

    def end_stream(self) -> bytes:
        return self._count(_END_OF_STREAM)

    def trailer(self, dictionary: Dictionary, comment: str | None = None) -> bytes:
        """The table, the trailer (adds /Size) and the end. `comment` is the line before `startxref`."""
        size = len(self._offsets)
        parts = [b"xref\n0 %d\n" % size, self._table(), b"trailer\n", serialize({"Size": size, **dictionary})]
        if comment:
            parts.append(b"\n%" + comment.encode("ascii"))
        parts.append(b"\nstartxref\n%d\n%%%%EOF\n" % self.offset)
        return self._count(b"".join(parts))

    def _table(self) -> bytes:
        free = [number for number, offset in enumerate(self._offsets) if not offset]
        next_free = dict(zip(free, [*free[1:], 0], strict=True))
        table = bytearray()
        for number, offset in enumerate(self._offsets):
            table += b"%010d 00000 n \n" % offset if offset else b"%010d 65535 f \n" % next_free[number]
        return bytes(table)

    def _open(self, ref: Ref, value: Value) -> bytes:
        if self._offsets[ref.number]:
            raise ValueError(f"object {ref.number} was already written")
        self._offsets[ref.number] = self.offset
        cipher = self.cipher
        body = serialize(value, (lambda string: cipher(ref)(string)) if cipher else None)
        return self._count(b"%d 0 obj\n%s\n" % (ref.number, body))

    def _count(self, data: bytes) -> bytes:
        self.offset += len(data)
        return data
