"""Counts the characters that a page would lose because their font is neither embedded nor replaceable."""

import ctypes
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from pypdfium2 import raw

from pdfis.formats.stored.worker.pdf_pages import entry
from pdfis.formats.stored.worker.pdf_resources import font_files
from pdfis.violations import DocumentError, Rule, quoted

# The share of a page's characters that may be lost with only a notice.
MAX_LOST_TEXT = 0.1
MAX_FONT_NAME_BYTES = 256


def may_lack_glyphs(font: Any) -> bool:
    """pdfium's own fonts cover the standard encodings."""
    kind = entry(font, "/Subtype")
    is_special = kind == "/Type0" or entry(font, "/Encoding", "/Differences") is not None
    return is_special and kind != "/Type3" and not font_files(font)


def lost_text(page: Any, is_scan: bool) -> Iterator[tuple[Rule, str]]:
    _expose_inkless_runs(page)
    with closing(page.get_textpage()) as text:
        lacking = Counter(_lacking_fonts(text))
    count = lacking.total()
    del lacking[None]
    if lacking:
        message = (
            f"the font {quoted(lacking.most_common()[0][0])} is not embedded, and no font here can show "
            f"{lacking.total()} of the page's {count} characters; embed the fonts"
        )
        if lacking.total() > MAX_LOST_TEXT * count and not is_scan:
            raise DocumentError(Rule.MISSING_KEY, message)
        yield Rule.MISSING_KEY, message


def _expose_inkless_runs(page: Any) -> None:
    """pdfium lists no character of a run without width. A stroke gives it width, and still draws nothing."""
    for run in page.get_objects([raw.FPDF_PAGEOBJ_TEXT]):
        left, _, right, _ = run.get_bounds()
        if left == right and raw.FPDFTextObj_GetTextRenderMode(run) == raw.FPDF_TEXTRENDERMODE_FILL:
            raw.FPDFTextObj_SetTextRenderMode(run, raw.FPDF_TEXTRENDERMODE_STROKE)
            raw.FPDFPageObj_SetStrokeWidth(run, 1)
            raw.FPDFPageObj_Transform(run, 1, 0, 0, 1, 0, 0)


def _lacking_fonts(text: Any) -> Iterator[bytes | None]:
    """For each visible character, the name of its font if that cannot show it."""
    name = ctypes.create_string_buffer(MAX_FONT_NAME_BYTES)
    for index in range(text.count_chars()):
        letter, run = raw.FPDFText_GetUnicode(text, index), raw.FPDFText_GetTextObject(text, index)
        if not run or raw.FPDFTextObj_GetTextRenderMode(run) == raw.FPDF_TEXTRENDERMODE_INVISIBLE:
            continue
        font = raw.FPDFTextObj_GetFont(run)
        is_unknown = raw.FPDFText_HasUnicodeMapError(text, index) == 1
        if raw.FPDFText_IsHyphen(text, index) == 1 or (not is_unknown and chr(letter).isspace()):
            continue
        # Type 3 fonts, which draw their own glyphs, have no name.
        is_replaced = (
            not raw.FPDFFont_GetIsEmbedded(font) and raw.FPDFFont_GetBaseFontName(font, name, len(name)) > 1
        )
        is_lost = is_replaced and (is_unknown or not raw.FPDFFont_GetGlyphPath(font, letter, 1))
        yield name.value if is_lost else None
