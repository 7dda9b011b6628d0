"""A file's pages. A PDF page drawn in black alone comes out bilevel, and no other page loses a shade.

Smoothed edges would make its text a JPEG many times the size, which a laser prints with a fringe of dots.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import IO

from pdfis.codecs.codings import Flate
from pdfis.formats.pages import Page
from pdfis.formats.stored.extraction import extract_pages
from pdfis.options import ColorMode, Output, Policy
from pdfis.producer.recode import simplest_mode
from pdfis.report import Report


def file_pages(file: IO[bytes], output: Output, policy: Policy) -> Generator[Page, None, None]:
    report = Report()
    # For a bilevel output pages are rendered in gray but not smoothed. No child runs until one is asked for.
    with (
        closing(extract_pages(file, output, policy, report)) as smooth,
        closing(extract_pages(file, replace(output, color=ColorMode.BILEVEL), policy)) as sharp,
    ):
        sharp_pages = _numbered(sharp)
        for number, page in _numbered(smooth):
            if report.format == "pdf" and _is_smoothed(page, output) and _mode(page) is ColorMode.GRAY:
                candidate = next(each for place, each in sharp_pages if place == number)
                yield candidate if _mode(candidate) is ColorMode.BILEVEL else page
            else:
                yield page


def _numbered(extracted: Iterator[object]) -> Iterator[tuple[int, Page]]:
    return enumerate(each for each in extracted if isinstance(each, Page))


def _is_smoothed(page: Page, output: Output) -> bool:
    """A scan may look like a rendered page too. It is then merely read twice."""
    if output.color is ColorMode.BILEVEL or len(page.placements) != 1:
        return False
    (only,) = page.placements
    return only.image.coding == Flate() and only.box == page.media_box


def _mode(page: Page) -> ColorMode:
    return simplest_mode(page.placements[0].image)
