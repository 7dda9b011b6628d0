"""Packed bilevel rows to T.6 data, by libtiff. CCITTFaxDecode gives the same rows back."""

import io

from pdfis.syntax.values import Dictionary

_STRIP_OFFSETS, _ROWS_PER_STRIP, _STRIP_BYTE_COUNTS = 273, 278, 279


def encode_g4(rows: bytes, width: int, height: int) -> bytes:
    """Codes rows in which zero is black. Works in a byte per pixel, so pass a strip where memory counts."""
    from PIL import Image, TiffImagePlugin

    # libtiff codes zero bits as white runs.
    inverted = Image.frombytes("1", (width, height), rows, "raw", "1;I")
    file = io.BytesIO()
    inverted.save(file, "TIFF", compression="group4", tiffinfo={_ROWS_PER_STRIP: height})
    tiff = file.getvalue()
    tags = TiffImagePlugin.ImageFileDirectory_v2(tiff[:8])
    file.seek(tags.next)
    tags.load(file)
    (start,), (length,) = tags[_STRIP_OFFSETS], tags[_STRIP_BYTE_COUNTS]
    return tiff[start : start + length]


def g4_filter(width: int, height: int, black_is_1: bool = False, byte_aligned: bool = False) -> Dictionary:
    """The entries of an image dictionary that describe T.6 data; by default, what `encode_g4` made."""
    parameters: Dictionary = {"K": -1, "Columns": width, "Rows": height}
    parameters |= {"BlackIs1": black_is_1 or None, "EncodedByteAlign": byte_aligned or None}
    return {"Filter": "CCITTFaxDecode", "DecodeParms": parameters}
