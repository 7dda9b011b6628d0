"""A JBIG2 encoder for tests, benchmarks and fuzz seeds. Start with `encode_page` or `jbig2_fax`."""

import struct

import numpy as np

from pdfis.codecs.jbig2 import Jbig2Decoder, Jbig2Globals
from tests.support import jbig2_segments as segments
from tests.support.documents import Document, dictionary, draw

SYMBOLS, TEXT, PATTERNS, HALFTONE, GENERIC, REFINEMENT = 0, 4, 16, 20, 36, 40
PAGE, END_OF_PAGE, END_OF_STRIPE, END_OF_FILE, TABLE, EXTENSION = 48, 49, 50, 51, 53, 62
OR, AND, XOR, XNOR, REPLACE = range(5)
UNKNOWN = 0xFFFFFFFF


class Stream:
    """Segments in the embedded organisation. With no size it is a globals stream."""

    def __init__(self, width=None, height=None, black=False, stripe_rows=0, shared=None, first=0):
        self.shared, self.data, self.page = shared, b"", int(width is not None)
        self.next = shared.next if shared else first
        if self.page:
            striping = 0x8000 | stripe_rows if stripe_rows else 0
            self.add(PAGE, struct.pack(">IIIIBH", width, height, 0, 0, 0x62 | black << 2, striping))

    def add(self, kind, data=b"", refers=(), retain=True, length=None):
        """Returns the segment's number."""
        number, count = self.next, len(refers)
        bits = (2 << count) - 1 if retain else 1
        if count <= 4:
            references = bytes([count << 5 | bits])
        else:
            references = (7 << 29 | count).to_bytes(4) + bits.to_bytes(count // 8 + 1, "little")
        size = 1 if number <= 256 else 2 if number <= 65536 else 4
        references += b"".join(each.to_bytes(size) for each in refers)
        tail = struct.pack(">BI", self.page, len(data) if length is None else length)
        self.data += struct.pack(">IB", number, kind) + references + tail + data
        self.next += 1
        return number

    def region(self, kind, shape, data, x=0, y=0, operator=OR, immediate=True, **options):
        information = struct.pack(">IIIIB", shape[1], shape[0], x, y, operator)
        return self.add(kind + 2 * immediate, information + data, **options)

    def generic(self, picture, x=0, y=0, operator=OR, immediate=True, **coding):
        data = segments.generic(picture, **coding)
        return self.region(GENERIC, picture.shape, data, x, y, operator, immediate)

    def end_stripe(self, last_row):
        return self.add(END_OF_STRIPE, last_row.to_bytes(4))

    @property
    def globals(self):
        return self.shared.data if self.shared else None


def encode_page(picture, stripe_rows=0, **coding):
    """A Pillow picture of mode "1" as generic regions: one, or one for each stripe."""
    black = ~np.asarray(picture)
    stream = Stream(*picture.size, stripe_rows=stripe_rows)
    for top in range(0, picture.height, stripe_rows or picture.height):
        rows = black[top : top + (stripe_rows or picture.height)]
        stream.generic(rows, y=top, **{"typical": True, **coding})
        if stripe_rows:
            stream.end_stripe(top + len(rows) - 1)
    return stream.data


def add_page(document, picture, data, shared=None, dpi=300):
    """Adds a page that is one JBIG2 image the size of `picture`, with the bytes of its globals if any."""
    before = [document.new({}, shared)] if shared else []
    parameters = dictionary({"JBIG2Globals": before[0].ref}) if before else None
    image = document.image(picture, data, Filter="/JBIG2Decode", DecodeParms=parameters)
    document.page(picture.width * 72 / dpi, picture.height * 72 / dpi, draw(image, dpi=dpi), *before, image)


def jbig2_fax(*pictures, dpi=300, **coding):
    """A conforming document with one page per picture."""
    document = Document()
    for picture in pictures:
        add_page(document, picture, encode_page(picture, **coding), dpi=dpi)
    return bytes(document)


def drain(decoder, width, rows=16):
    """The packed rows that the decoder can give now."""
    stride = (width + 7) // 8
    out = bytearray(stride * rows)
    while count := decoder.read(out, rows):
        yield bytes(out[: count * stride])


def decode(data, shape, shared=None, piece=1 << 16, tell_length=False, rows=16):
    """The product's reading of a stream, with True for black."""
    height, width = shape
    decoder = Jbig2Decoder(width, height, shared and Jbig2Globals(shared), len(data) if tell_length else None)
    slabs = []
    for start in range(0, len(data), piece):
        decoder.feed(data[start : start + piece])
        slabs += drain(decoder, width, rows)
    decoder.finish()
    slabs += drain(decoder, width, rows)
    return unpack(b"".join(slabs), width)


def unpack(rows, width):
    packed = np.frombuffer(rows, np.uint8).reshape(-1, (width + 7) // 8)
    return np.unpackbits(packed, axis=1, count=width) == 0
