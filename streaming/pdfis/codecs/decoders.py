"""Chooses the decoder for a coding. Its rows have exactly the layout that the image declares."""

from pdfis.codecs.codings import G4, Coding, Flate, Jbig2, Jpeg, RowDecoder
from pdfis.codecs.flate import FlateDecoder
from pdfis.codecs.g4 import open_g4
from pdfis.codecs.jpeg import JpegDecoder
from pdfis.codecs.raw import RawDecoder
from pdfis.violations import DocumentError, Rule

MAX_IMAGE_WIDTH = 65_535
MAX_IMAGE_HEIGHT = 1_000_000
MAX_IMAGE_PIXELS = 1 << 30


def row_bytes(width: int, components: int, bits: int) -> int:
    return (width * components * bits + 7) // 8


def check_layout(coding: Coding, width: int, height: int, components: int, bits: int) -> None:
    """Refuses an image that is too large, or whose samples its coding cannot give."""
    columns = coding.columns if isinstance(coding, G4) else width
    if min(width, height, columns) < 1:
        raise DocumentError(Rule.IMAGE_DAMAGED, "the image has no pixels; give it a width and a height")
    widest = max(width, columns)
    if widest > MAX_IMAGE_WIDTH or height > MAX_IMAGE_HEIGHT or widest * height > MAX_IMAGE_PIXELS:
        raise DocumentError(
            Rule.LIMIT_EXCEEDED,
            f"the image is {widest} by {height} pixels; send at most {MAX_IMAGE_WIDTH} across, "
            f"{MAX_IMAGE_HEIGHT} down and {MAX_IMAGE_PIXELS} in all",
        )
    if isinstance(coding, G4 | Jbig2):
        possible = components == bits == 1
    else:
        possible = components in (1, 3) and bits in ((8,) if isinstance(coding, Jpeg) else (1, 2, 4, 8, 16))
    if not possible:
        raise DocumentError(
            Rule.PROHIBITED_CONTENT,
            f"{type(coding).__name__} data cannot have {components} components of {bits} bits; "
            "correct the colour space or BitsPerComponent",
        )


def open_decoder(coding: Coding, width: int, height: int, components: int, bits: int) -> RowDecoder:
    check_layout(coding, width, height, components, bits)
    match coding:
        case G4():
            return open_g4(coding, width, height)
        case Jpeg():
            return JpegDecoder(coding, width, height, components)
        case Flate():
            return FlateDecoder(coding, row_bytes(width, components, bits), height)
        case Jbig2():
            from pdfis.codecs.jbig2 import Jbig2Decoder

            return Jbig2Decoder(width, height, coding.shared, coding.length)
    return RawDecoder(row_bytes(width, components, bits), height)
