"""Finds the damage that pdfium would draw as a blank or partial page without a word."""

import io
from contextlib import suppress
from typing import Any

import pikepdf
from PIL import Image as Pillow
from PIL import UnidentifiedImageError

from pdfis.formats.stored.worker.coded import check_any_jpeg, check_rows
from pdfis.formats.stored.worker.pdf_content import operations
from pdfis.formats.stored.worker.pdf_images import Inexact, image_samples
from pdfis.formats.stored.worker.pdf_pages import entry, inherited, listed
from pdfis.formats.stored.worker.pdf_streams import IMAGE_FILTERS, filters, plain_data, undo
from pdfis.formats.stored.worker.pictures import check_size
from pdfis.violations import DocumentError, Rule, quoted

PILLOW_FORMATS = {"/DCTDecode": "JPEG", "/JPXDecode": "JPEG2000"}
FONT_FILES = ("/FontFile", "/FontFile2", "/FontFile3")


class DamageCheck:
    """`repaired` says that qpdf had to rebuild the file, so that an absent object may be a lost one."""

    def __init__(self, pdf: pikepdf.Pdf, repaired: bool) -> None:
        self._pdf, self._repaired = pdf, repaired
        self._seen: set[tuple[int, int]] = set()

    def content(self, page: pikepdf.Page) -> bytes:
        """The page's content streams, decoded and joined."""
        streams = listed(page.obj.get("/Contents"))
        self._repaired |= bool(self._pdf.get_warnings())
        lost = self._repaired and not streams
        if lost or not all(isinstance(each, pikepdf.Stream) for each in streams):
            raise DocumentError(Rule.SYNTAX, "the page's content stream is missing or damaged")
        try:
            return b"\n".join(map(plain_data, streams))
        except DocumentError as error:
            raise DocumentError(Rule.SYNTAX, error.violation.message, object=error.violation.object) from None

    def check_resources(self, page: pikepdf.Page, content: bytes) -> None:
        pending: list[tuple[bytes, Any]] = [(content, inherited(page, "/Resources"))]
        while pending:
            content, resources = pending.pop()
            for operator, name in _used_names(content):
                if operator == "Tf":
                    self._check_font(entry(resources, "/Font", name))
                    continue
                drawn = entry(resources, "/XObject", name)
                if not isinstance(drawn, pikepdf.Stream):
                    drawn = entry(inherited(page, "/Resources"), "/XObject", name)
                if not isinstance(drawn, pikepdf.Stream):
                    raise DocumentError(
                        Rule.SYNTAX, f"the page draws {quoted(name.unparse())}, which is missing"
                    )
                if drawn.get("/Subtype") == "/Image":
                    for image in (drawn, drawn.get("/SMask"), drawn.get("/Mask")):
                        self._check_image(image)
                elif self._is_new(drawn):
                    pending.append((plain_data(drawn), drawn.get("/Resources", resources)))

    def _is_new(self, stream: Any) -> bool:
        if not isinstance(stream, pikepdf.Stream) or stream.objgen in self._seen:
            return False
        self._seen.add(stream.objgen)
        return True

    def _check_font(self, font: Any) -> None:
        for each in (font, *listed(entry(font, "/DescendantFonts"))):
            for key in FONT_FILES:
                if self._is_new(file := entry(each, "/FontDescriptor", key)):
                    plain_data(file)

    def _check_image(self, stream: Any) -> None:
        if not self._is_new(stream):
            return
        try:
            image = image_samples(self._pdf, stream)
        except Inexact:
            _check_other_image(stream)
            return
        data = b"".join(piece for piece in image.data if piece)
        components = image.color_space.components if image.color_space else 1
        check_rows(data, image.coding, image.width, image.height, components, image.bits)


def _used_names(content: bytes) -> list[tuple[str, Any]]:
    names = {}
    with suppress(Inexact):
        for operator, operands in operations(content, "Do Tf"):
            if operands and isinstance(operands[0], pikepdf.Name):
                names[operator, operands[0].unparse()] = operands[0]
    return [(operator, name) for (operator, _), name in names.items()]


def _check_other_image(stream: pikepdf.Stream) -> None:
    chain = filters(stream)
    last = str(chain.pop().name) if chain and chain[-1].name in IMAGE_FILTERS else ""
    data = undo(stream, chain)
    if last in PILLOW_FORMATS:
        try:
            picture = Pillow.open(io.BytesIO(data), formats=[PILLOW_FORMATS[last]])
        except UnidentifiedImageError:
            if data.startswith((b"\xff\xd8", b"\xff\x4f", b"\0\0\0\x0cjP")):
                return  # a variety that Pillow does not know and pdfium may
            raise DocumentError(Rule.IMAGE_DAMAGED, f"the {last[1:]} data has no header") from None
        check_size(picture)
        if last == "/DCTDecode":
            check_any_jpeg(data)
        picture.draft(None, (1, 1))
        picture.load()
