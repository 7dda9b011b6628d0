"""A stored PDF. A page of nothing but plain images keeps them exact; any other page is rendered."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

import pikepdf

from pdfis.formats.pages import POINTS_PER_INCH, Page
from pdfis.formats.stored.worker import pdf_raster
from pdfis.formats.stored.worker.document import Note
from pdfis.formats.stored.worker.pdf_content import placed_images
from pdfis.formats.stored.worker.pdf_damage import DamageCheck
from pdfis.formats.stored.worker.pdf_images import Inexact
from pdfis.formats.stored.worker.pdf_mending import mend, page_copy
from pdfis.formats.stored.worker.pdf_omissions import check_not_placeholder, omissions
from pdfis.formats.stored.worker.pdf_pages import entry, page_box, rotation
from pdfis.formats.stored.worker.pdf_rendering import Pdfium, render
from pdfis.formats.stored.worker.pdf_resources import used_resources
from pdfis.formats.stored.worker.pdf_text import FileText
from pdfis.options import Output
from pdfis.render.scene import Placement
from pdfis.violations import DocumentError, Rule, Violation

BLOCKS_BELOW_DPI = 36
BLOCK_PIXELS = 4
SECOND_FILE = re.compile(rb"%%EOF\s{0,8}%PDF-\d")
OBJECT_KEYWORD = re.compile(rb"\d\s+obj\b|endobj")


class PdfDocument:
    def __init__(self, data: bytes, passwords: Iterable[str], output: Output | None) -> None:
        _check_whole(data)
        self._data, self._output = data, output
        self._pdf, self._password = _unlock(data, passwords)
        promised = entry(self._pdf.Root, "/Pages", "/Count")
        self._pages = list(self._pdf.pages)
        self._repaired = bool(self._pdf.get_warnings())
        self._text = FileText(self._pdf, data)
        self._damage = DamageCheck(self._pdf, self._text, self._repaired)
        self._mended: set[tuple[int, int]] = set()
        self.format = "pdf-raster" if pdf_raster.is_claimed(data) else "pdf"
        self.encrypted = self._pdf.is_encrypted
        self.page_count = len(self._pages)
        if self._repaired and isinstance(promised, int) and promised > self.page_count:
            raise DocumentError(
                Rule.SYNTAX, f"only {self.page_count} of the PDF's {promised} pages are left in it"
            )
        if self.page_count == 1:
            check_not_placeholder(self._pdf)

    def page(self, index: int, note: Note) -> Page:
        for notice in self._raster_notices(index):
            note(notice)
        page = self._pages[index]
        content = self._damage.content(page)
        box, rotate = page_box(page), rotation(page)
        used = used_resources(page, content)
        self._mended.update(image.objgen for image in used.images if mend(image))
        with suppress(Inexact):
            placements = placed_images(self._pdf, page, content, box)
            if not any(map(self._is_blocks, placements)):
                return Page(box, rotate, placements)
        self._damage.check_resources(used)
        is_mended = any(image.objgen in self._mended for image in used.images)
        loaded = _from_copy(page_copy(self._pdf, page)).load(0) if is_mended else self._pdfium.load(index)
        for rule, message in omissions(loaded, content, used):
            note(Violation(rule, message, fatal=False, page=index + 1))
        return Page(box, rotate, (Placement(render(loaded, box, self._output), box),))

    def _raster_notices(self, index: int) -> Iterator[Violation]:
        if self.format == "pdf-raster":
            if index == 0:
                yield from pdf_raster.file_notices(self._pdf, self._text, self._repaired)
            yield from pdf_raster.page_notices(self._pages, index, self._text.offsets)

    def _is_blocks(self, placement: Placement) -> bool:
        """Viewers draw a very coarse image, such as a bar code, as blocks. The renderer would blur it."""
        image, box = placement.image, placement.box
        dpi = POINTS_PER_INCH * max(
            image.width / (box.right - box.left), image.height / (box.top - box.bottom)
        )
        return self._output is not None and dpi < min(BLOCKS_BELOW_DPI, self._output.dpi / BLOCK_PIXELS)

    @cached_property
    def _pdfium(self) -> Pdfium:
        """Where pdfium repairs a file differently from qpdf, it is given qpdf's repair."""
        if (pdfium := Pdfium.open(self._data, self._password)) and pdfium.page_count == self.page_count:
            return pdfium
        return _from_copy(self._pdf)


def _from_copy(pdf: pikepdf.Pdf) -> Pdfium:
    copy = io.BytesIO()
    pdf.save(copy, compress_streams=False, fix_metadata_version=False)
    if pdfium := Pdfium.open(copy.getvalue(), ""):
        return pdfium
    raise DocumentError(Rule.SYNTAX, "the PDF's structure is damaged beyond repair")


def _check_whole(data: bytes) -> None:
    """Both libraries would show what they can of a cut file, or the last of several, as if it were all."""
    end = data.rfind(b"%%EOF")
    if end < 0 or OBJECT_KEYWORD.search(data, end):
        raise DocumentError(Rule.TRUNCATED, "the PDF ends before its last %%EOF; send all of it")
    if SECOND_FILE.search(data):
        raise DocumentError(Rule.SYNTAX, "several PDF files are joined end to end; merge them, or send each")


def _unlock(data: bytes, passwords: Iterable[str]) -> tuple[pikepdf.Pdf, str]:
    refusal = "the PDF is encrypted and no known password opens it"
    for password in ("", *passwords):
        try:
            # Inherited attributes stay where they are, as PDF/raster has rules about that.
            pdf = pikepdf.open(io.BytesIO(data), password=password, inherit_page_attributes=False)
        except pikepdf.PasswordError:
            continue
        except pikepdf.PdfError as error:
            raise _unreadable(str(error).rpartition(": ")[2]) from None
        if not pdf.is_encrypted or pdf.owner_password_matched or pdf.allow.print_lowres:
            return pdf, password
        refusal = "the PDF does not permit printing; give its owner password"
    raise DocumentError(Rule.PASSWORD_REQUIRED, refusal)


def _unreadable(cause: str) -> DocumentError:
    if "encrypt" in cause.lower():
        return DocumentError(Rule.PASSWORD_REQUIRED, f"the PDF's encryption cannot be undone: {cause}")
    return DocumentError(Rule.SYNTAX, f"the PDF's structure is damaged: {cause}")
