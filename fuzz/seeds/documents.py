"""PDF/is and PDFax documents that between them use every feature, and the syntax they are made of."""

import zlib

from PIL import Image

from fuzz.targets.readers import PASSWORD
from pdfis.producer import PasswordEncryption
from tests.consumer.test_pdfax import CAL_GRAY, CAL_RGB, WHITE, Pdfax
from tests.support.certificates import issue
from tests.support.documents import Document, Obj, band, blocks, draw, fax, photo, release
from tests.support.faxes import produce
from tests.support.jbig2 import add_page, jbig2_fax
from tests.support.jbig2_features import FEATURES

# Resolution, colour and paper: the same size, twice it, smaller, larger, fitted, native, and unrendered.
OUTPUTS = ((300, 0, 0), (600, 2, 0), (100, 1, 0), (431, 0, 0), (203, 2, 2), (300, 1, 1), (300, 3, 0))
INK, COLOR = blocks(70, 30), photo(40, 24)
VALUES = (
    "[1 -2 +.5 3. true false null /A#20b 7 0 R]",
    r"<< /S (a(b)\)\101\n\\) /H <4 1f> /Contents <00> /N null /D << /Fis_Cache >> >>",
    "<< /Fis_Version [1,0] % a comment\r\n/PDFax_cache /K [[[]]] >>",
)


def objects():
    length = Obj(2, "21")
    streams = [Obj(1, {}, b"data"), Obj(1, {}, b"x\nendstream\nendobj\n2 ", length)]
    for item in *(Obj(1, each) for each in VALUES), *streams:
        yield (b"%PDF-1.4\n%PCLm\n" + bytes(item) + bytes(length) + b"xref\n",)


def contents():
    image = Document().image(INK)
    for text in draw(image) + band(3) + release(image), "BX /a (b) [1] Tj EX", "/P <<>> BDC EMC":
        yield text.encode(), len(text), 1
        yield text.encode(), text.index(" "), 1


def files():
    documents = [*map(_lean, _pdfis()), *map(bytes, _pdfax()), fax(INK, band_rows=11)]
    documents += [jbig2_fax(INK, stripe_rows=16), produce(INK, encryption=PasswordEncryption(PASSWORD))]
    documents.append(produce(INK, signer=issue("front desk").identity()))
    for number, document in enumerate(documents):
        for step in range(3):
            yield document, 0, *OUTPUTS[(3 * number + step) % len(OUTPUTS)]


def _lean(document):
    """Short colour profiles keep changed bytes where they matter."""
    document.gray.data = document.rgb.data = b"profile"
    return bytes(document)


def _pdfis():
    for picture in INK, COLOR, COLOR.convert("L"):
        document = Document()
        document.picture_page(picture, Rotate=90)
        yield document

    document = Document()
    logo, text = document.image(INK, Fis_Cache="true"), document.image(INK, stencil=True, length_after=True)
    document.page(20, 16, draw(logo, 0, 8) + band(8) + draw(text, 1.3), logo, text)
    document.page(20, 16, draw(logo, -2, 3), draw(logo, 5, 4, dpi=500) + release(logo))
    yield document

    for picture in INK, COLOR:
        document = Document()
        mask, back = document.image(blocks(50, 50, 1), stencil=True, Decode="[1 0]"), document.image(COLOR)
        front = document.image(picture, Mask=mask.ref, Interpolate="false")
        document.page(20, 9, draw(back, dpi=200) + draw(front, 1, 1), mask, back, front)
        yield document

    document = Document()
    keyed = document.image(COLOR, Mask="[0 200 0 200 0 200]", Decode="[1 0 0 1 .2 .8]")
    back = document.image(INK, Mask="[1 1]")
    document.page(20, 9, draw(back) + draw(keyed, 2, 1), back, keyed)
    yield document

    document, (stream, black) = Document(), FEATURES["symbols-shared"]()
    add_page(document, Image.fromarray(~black), stream.data, stream.globals)
    yield document


def _pdfax():
    document = Pdfax(1 << 20)
    content = document.sheet(logo := document.picture(PDFax_cache=""), logo, CropBox="[1 1 20 11]")
    content.body["Filter"], content.data = "/FlateDecode", zlib.compress(content.data)
    document.sheet(logo, PDFax_cache="[99 0 R]")
    yield document

    lab, indexed = (
        f"[/Lab << {WHITE} /Range [-128 127 -128 127] >>]",
        f"[/Indexed {CAL_RGB} 1 <00ff00ff00ff>]",
    )
    for space, colors, bits, predictor in [
        (CAL_GRAY, 1, 2, 2),
        (CAL_GRAY, 1, 8, 1),
        (CAL_RGB, 3, 8, 15),
        (CAL_RGB, 3, 4, 2),
        (lab, 3, 8, 2),
        (indexed, 1, 4, 12),
    ]:
        document, row = Pdfax(), bytes(range(12 * colors * bits // 8))
        samples = b"".join((bytes([each % 5]) if predictor >= 10 else b"") + row for each in range(6))
        parameters = f"<< /Predictor {predictor} /Colors {colors} /BitsPerComponent {bits} /Columns 12 >>"
        image = document.flate(samples, space, bits, Width=12, Height=6, DecodeParms=parameters)
        document.sheet(image, image)
        yield document
