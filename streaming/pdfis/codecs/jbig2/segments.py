"""Segment headers (7.2) and the bytes that follow them. Input that stops inside either is damage."""

from dataclasses import dataclass
from enum import IntEnum

from pdfis.codecs.jbig2._entropy import BitReader
from pdfis.codecs.jbig2.limits import MAX_SEGMENT_BYTES, MAX_SEGMENTS, check_count, damaged
from pdfis.syntax.source import MAX_PIECE_BYTES, Source, Waiting
from pdfis.violations import DocumentError

UNKNOWN = 0xFFFFFFFF  # as a segment's length or a page's height
SHORTEST_HEADER = 11


class Kind(IntEnum):
    """7.3. A region's kind is that of its intermediate form; immediate ones are 2 or 3 higher."""

    SYMBOL_DICTIONARY = 0
    TEXT_REGION = 4
    PATTERN_DICTIONARY = 16
    HALFTONE_REGION = 20
    GENERIC_REGION = 36
    REFINEMENT_REGION = 40
    PAGE_INFORMATION = 48
    END_OF_PAGE = 49
    END_OF_STRIPE = 50
    END_OF_FILE = 51
    PROFILES = 52
    TABLES = 53
    EXTENSION = 62


REGIONS = (Kind.TEXT_REGION, Kind.HALFTONE_REGION, Kind.GENERIC_REGION, Kind.REFINEMENT_REGION)
_IMMEDIATE = {kind + step: kind for kind in REGIONS for step in (2, 3)}
_KINDS = {kind.value: kind for kind in Kind} | _IMMEDIATE


@dataclass(frozen=True, slots=True)
class Header:
    """`released` are the referred-to segments that no later one will need (7.2.4)."""

    number: int
    kind: Kind
    immediate: bool
    referred: list[int]
    released: list[int]
    length: int


class CodedSource(Source):
    def truncated(self) -> DocumentError:
        return damaged("it ends in the middle of a segment")

    def number(self, size: int) -> Waiting[int]:
        return int.from_bytes((yield from self.take_exactly(size)))


def read_header(source: CodedSource) -> Waiting[Header | None]:
    """None at the end of the data, where a line end that the PDF writer counted in may stand."""
    if not (yield from source.fill(SHORTEST_HEADER)) and not source.buffer.strip():
        return None
    number = yield from source.number(4)
    flags = yield from source.number(1)
    code = flags & 0x3F
    if code not in _KINDS:
        raise damaged(f"segment {number} is of the unknown type {code}")
    referred, released = yield from _read_references(source, number)
    yield from source.number(4 if flags & 0x40 else 1)  # the page association: PDF has only one page
    header = Header(
        number, _KINDS[code], code in _IMMEDIATE, referred, released, (yield from source.number(4))
    )
    if header.length == UNKNOWN and not (header.kind == Kind.GENERIC_REGION and header.immediate):
        raise damaged(f"segment {number} has no length")
    return header


def _read_references(source: CodedSource, number: int) -> Waiting[tuple[list[int], list[int]]]:
    """7.2.4 and 7.2.5."""
    first = yield from source.number(1)
    count, retained = first >> 5, first
    if count == 7:
        count = (first & 0x1F) << 24 | (yield from source.number(3))
        check_count(count, MAX_SEGMENTS, "references in one segment")
        retained = int.from_bytes((yield from source.take_exactly(count // 8 + 1)), "little")
    elif count > 4:
        raise damaged(f"segment {number} has an invalid count of references")
    size = 1 if number <= 256 else 2 if number <= 65536 else 4
    reader = BitReader((yield from source.take_exactly(size * count)))
    referred = [reader.bits(8 * size) for _ in range(count)]
    return referred, [each for bit, each in enumerate(referred, 1) if not retained >> bit & 1]


class Body:
    """The data of a segment."""

    def __init__(self, source: CodedSource, length: int) -> None:
        self._source = source
        self._length = self._left = length

    @property
    def ended(self) -> bool:
        return self._left == 0

    def take(self, size: int) -> Waiting[BitReader]:
        """At most `size` bytes; the reader complains if they were too few."""
        size = min(size, self._left)
        self._left -= size
        return BitReader((yield from self._source.take_exactly(size)))

    def gather(self) -> Waiting[BitReader]:
        check_count(self._left, MAX_SEGMENT_BYTES, "bytes in one segment")
        return self.take(self._left)

    def piece(self) -> Waiting[bytes]:
        """Whatever has arrived."""
        if not (yield from self._source.fill(min(self._left, 1))):
            raise self._source.truncated()
        data = self._source.take(min(self._left, MAX_PIECE_BYTES))
        self._left -= len(data)
        return data

    def coded_data(self, mmr: bool) -> "Body | TerminatedBody":
        """Where the rest of a generic region comes from."""
        return TerminatedBody(self._source, mmr) if self._length == UNKNOWN else self

    def skip(self) -> Waiting[None]:
        while not self.ended:
            yield from self.piece()


class TerminatedBody:
    """The coded data of a generic region of unknown length, which a marker and a row count end (7.2.7).

    The last bytes before the marker come only with the count, so nothing past the true end is decoded.
    """

    HELD_BACK = 4  # an EOFB, however it is aligned
    TRAILER = 6

    def __init__(self, source: CodedSource, mmr: bool) -> None:
        self._source = source
        self._marker = b"\x00\x00" if mmr else b"\xff\xac"
        self.row_count: int | None = None

    @property
    def ended(self) -> bool:
        return self.row_count is not None

    def piece(self) -> Waiting[bytes]:
        source = self._source
        while True:
            end = source.buffer.find(self._marker, 0, MAX_PIECE_BYTES)
            if 0 <= end <= self.HELD_BACK:
                data = yield from source.take_exactly(end + self.TRAILER)
                self.row_count = int.from_bytes(data[-4:])
                return data[:-4]
            free = (end if end >= 0 else min(len(source.buffer), MAX_PIECE_BYTES) - 1) - self.HELD_BACK
            if free > 0:
                return source.take(free)
            if not (yield from source.fill(len(source.buffer) + 1)):
                raise source.truncated()
