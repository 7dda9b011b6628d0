"""The markers before a JPEG's scan (ITU-T T.81 annex B). Only what decoding needs is kept."""

import re
import struct

from pdfis.codecs.damage import damaged
from pdfis.violations import DocumentError, Rule

MAX_SEGMENTS = 1024
MAX_TABLE_BYTES = 32 << 10

_SOI, _EOI, _SOS, _JFIF, _ADOBE = 0xD8, 0xD9, 0xDA, 0xE0, 0xEE
_TABLES = {0xC4, 0xDB, 0xDD}
_SEQUENTIAL_FRAMES = {0xC0, 0xC1}
_OTHER_FRAMES = {0xC2, 0xC3, 0xC5, 0xC6, 0xC7, 0xC9, 0xCA, 0xCB, 0xCD, 0xCE, 0xCF}
_WITHOUT_LENGTH = {0x01, *range(0xD0, 0xDA)}
MARKER = re.compile(rb"\xff[^\x00\xff]")


def _prohibited(kind: str) -> DocumentError:
    return DocumentError(
        Rule.PROHIBITED_CONTENT, f"the JPEG {kind}; send baseline JPEG, gray or RGB, in one scan"
    )


class JpegHeader:
    """Feed it until `complete`. The frame in `kept` has the image's height, whatever the JPEG says."""

    def __init__(self, image_height: int) -> None:
        self.kept = bytearray()
        self.complete = False
        self.width = self.declared_height = 0
        self.component_ids = b""
        self._image_height = image_height
        self._adobe_transform: int | None = None
        self._jfif = False
        self._segments = 0
        self._unread = bytearray()

    def feed(self, data: bytes) -> bytes:
        """Returns the bytes that follow the header."""
        unread = self._unread
        unread += data
        while not self.complete and (found := MARKER.search(unread)):
            code, start = unread[found.end() - 1], found.start()
            del unread[:start]
            if not self.kept and code != _SOI:
                raise damaged("JPEG", "does not begin with a start-of-image marker")
            size = 2 if code in _WITHOUT_LENGTH else 2 + max(2, int.from_bytes(unread[2:4]))
            if len(unread) < size:
                return b""
            self._take(code, unread[:size])
            del unread[:size]
        rest = bytes(unread) if self.complete else b""
        del unread[:-1]
        return rest

    def color_space(self, color_transform: int | None) -> str:
        """How the samples are coded (ISO 32000, table 13)."""
        if len(self.component_ids) == 1:
            return "gray"
        by_default = self._jfif or self.component_ids != b"RGB"
        choices = (self._adobe_transform, color_transform, by_default)
        return "ycc" if next(choice for choice in choices if choice is not None) else "rgb"

    def _take(self, code: int, segment: bytearray) -> None:
        self._segments += 1
        if self._segments > MAX_SEGMENTS or len(self.kept) > MAX_TABLE_BYTES:
            limits = f"{MAX_SEGMENTS} segments and {MAX_TABLE_BYTES} bytes of tables"
            raise DocumentError(Rule.LIMIT_EXCEEDED, f"a JPEG header may have at most {limits}")
        if code in _OTHER_FRAMES:
            raise _prohibited("is progressive" if code & 3 == 2 else "is lossless or arithmetic-coded")
        if code == _EOI:
            raise damaged("JPEG", "has no scan")
        if code in _SEQUENTIAL_FRAMES:
            self._frame(segment)
        elif code == _SOS:
            self._scan(segment)
        elif code in _TABLES or not self.kept:
            self.kept += segment
        elif code == _JFIF and segment.startswith(b"JFIF\0", 4):
            self._jfif = True
        elif code == _ADOBE and segment.startswith(b"Adobe", 4) and len(segment) >= 16:
            self._adobe_transform = segment[15]

    def _frame(self, segment: bytearray) -> None:
        if len(segment) < 13 or len(segment) != 10 + 3 * segment[9] or self.component_ids:
            raise damaged("JPEG", "has an invalid frame header")
        precision, self.declared_height, self.width, count = struct.unpack_from(">BHHB", segment, 4)
        if precision != 8 or count not in (1, 3):
            raise _prohibited(f"has {count} components of {precision} bits")
        self.component_ids = bytes(segment[10::3])
        struct.pack_into(">H", segment, 5, self._image_height)
        self.kept += segment

    def _scan(self, segment: bytearray) -> None:
        if not self.component_ids or len(segment) < 10:
            raise damaged("JPEG", "has an invalid scan header")
        if 0 < segment[4] < len(self.component_ids):
            raise _prohibited("is not interleaved")
        self.kept += segment
        self.complete = True
