"""Held streams that are not images: content, palettes and JBIG2 globals."""

import weakref
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pdfis.consumer.dialect import Dialect
from pdfis.consumer.store import Held, Store
from pdfis.syntax.fields import Fields
from pdfis.syntax.source import MAX_PIECE_BYTES, Waiting
from pdfis.syntax.values import Ref, Value
from pdfis.violations import DocumentError, Rule

if TYPE_CHECKING:
    from pdfis.codecs.jbig2 import Jbig2Globals

MAX_INFLATED_BYTES = 4 << 20
MAX_PALETTE_BYTES = 256 * 3
# Content that is reused or inflated is read again for nothing, so its total is tied to the bytes sent.
BASE_CONTENT_BYTES = 1 << 20
CONTENT_BYTES_PER_BYTE = 16
# What all live JBIG2 globals may decode to. That memory lies outside the cache (section 5).
MAX_DECODED_GLOBALS_BYTES = 32 << 20


class Streams:
    def __init__(self, store: Store, dialect: Dialect) -> None:
        self._store = store
        self._dialect = dialect
        self._globals_bytes = self._content_bytes = 0

    def held(self, value: Value, what: str) -> Held:
        if not isinstance(value, Ref) or not (held := self._store.get(value.number)).item.is_stream:
            raise DocumentError(Rule.SYNTAX, f"make {what} a reference to a stream")
        held.used = True
        return held

    def plain(self, held: Held) -> bytes:
        fields = Fields(held.item.entries, self._store.resolve)
        data, coding = b"".join(held.pieces), fields.only("Filter")
        if "F" not in fields.entries:
            if coding is None:
                return data
            unpredicted = fields.nested("DecodeParms").integer("Predictor", 1) == 1
            if coding == "FlateDecode" and coding in self._dialect.filters and unpredicted:
                return inflate(data, held.item.offset, held.number)
        message = "send this stream's data in the document, without this filter"
        raise DocumentError(Rule.PROHIBITED_CONTENT, message, held.item.offset, held.number)

    def content(self, held: Held, bytes_sent: int) -> bytes:
        self._store.give_to_page(held)
        data = self.plain(held)
        self._content_bytes += max(len(data), held.size)  # an empty stream costs something too
        if self._content_bytes > (limit := BASE_CONTENT_BYTES + CONTENT_BYTES_PER_BYTE * bytes_sent):
            message = f"the content streams so far come to over {limit} bytes; repeat or pad them less"
            raise DocumentError(Rule.LIMIT_EXCEEDED, message, held.item.offset, held.number)
        return data

    def palette(self, value: Value) -> bytes:
        held = self.held(value, "the colour table")
        if not isinstance(held.decoded, bytes):
            held.decoded = self.plain(held)[:MAX_PALETTE_BYTES]
        return held.decoded

    def jbig2_globals(self, value: Value) -> "Jbig2Globals":
        from pdfis.codecs.jbig2 import Jbig2Globals  # most documents never need the decoder

        held = self.held(value, "/JBIG2Globals")
        self._store.give_to_page(held)
        if isinstance(held.decoded, Jbig2Globals):
            return held.decoded
        try:
            held.decoded = shared = Jbig2Globals(self.plain(held))
        except DocumentError as error:
            error.locate(held.item.offset, held.number)
            raise
        self._count_globals(shared.size)
        weakref.finalize(shared, self._count_globals, -shared.size)
        if self._globals_bytes > MAX_DECODED_GLOBALS_BYTES:
            message = f"JBIG2 globals decode to over {MAX_DECODED_GLOBALS_BYTES} bytes; release earlier ones"
            raise DocumentError(Rule.LIMIT_EXCEEDED, message, held.item.offset, held.number)
        return shared

    def _count_globals(self, size: int) -> None:
        self._globals_bytes += size


def inflate(data: bytes, *place: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, MAX_INFLATED_BYTES + 1)
    except zlib.error as error:
        raise DocumentError(
            Rule.SYNTAX, f"the Flate data is damaged ({error}); code it again", *place
        ) from None
    if len(plain) > MAX_INFLATED_BYTES:
        raise DocumentError(Rule.LIMIT_EXCEEDED, f"keep the stream under {MAX_INFLATED_BYTES} bytes", *place)
    if not inflater.eof:
        raise DocumentError(Rule.SYNTAX, "the Flate data ends early; code it again", *place)
    return plain


def gather(data: Iterator[bytes | None]) -> Waiting[tuple[bytes, ...]]:
    """Joins the pieces into large ones, so that data sent byte by byte costs no more to hold."""
    pieces: list[bytes] = []
    recent = bytearray()
    for piece in data:
        if piece is None:
            yield None
            continue
        recent += piece
        if len(recent) >= MAX_PIECE_BYTES:
            pieces.append(bytes(recent))
            recent.clear()
    return (*pieces, bytes(recent)) if recent else tuple(pieces)
