"""PWG Raster, Apple Raster, PCLm and JPEG files, each with a few outputs."""

from PIL import ExifTags, Image

from tests.support.documents import blocks, jpeg, photo
from tests.support.formats import STRIP_CODERS, pclm, pwg, pwg_page, urf

PWG, APPLE, PCLM, JPEG = range(4)
OUTPUTS = ((100, 2, 0), (203, 0, 0), (40, 1, 2), (300, 0, 1), (100, 3, 0))


def files():
    for number, (kind, data) in enumerate(_files()):
        for output in OUTPUTS[number % 2 :: 2]:
            yield data, kind, *output


def _files():
    color, ink = photo(11, 20), blocks(29, 20)
    gray = color.convert("L")
    yield PWG, pwg(color, color, total=2, transforms=(-1, -1))
    yield PWG, pwg(ink, space=3, bits=1)
    yield PWG, pwg(gray, space=18, bits=8, dpi=(204, 98))
    yield PWG, pwg(color.convert("CMYK"), space=6, bits=32)
    for space, bits in (18, 2), (3, 4), (18, 16), (19, 48), (6, 64):
        yield PWG, b"RaS2" + pwg_page((4, 3), bytes(range(12 * bits // 8)), space, bits)
    for picture in color, gray, color.convert("CMYK"):
        yield APPLE, urf(picture, picture)
    for coding in STRIP_CODERS:
        yield PCLM, pclm(color, coding=coding)
        yield PCLM, pclm(gray, gray, coding=coding, sent=reversed, dummies=True)
    exif = Image.Exif()
    exif.update(
        {ExifTags.Base.XResolution: 100.0, ExifTags.Base.YResolution: 200.0, ExifTags.Base.Orientation: 1}
    )
    yield JPEG, jpeg(color, dpi=(100, 100))
    yield JPEG, jpeg(gray, exif=exif)
