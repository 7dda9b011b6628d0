"""Runs the segments of one stream in order (8.2): an image's, or the globals that images share."""

from collections.abc import Generator
from dataclasses import replace

from pdfis.codecs.jbig2.generic import Painting, paint_generic
from pdfis.codecs.jbig2.halftone import decode_patterns, paint_halftone
from pdfis.codecs.jbig2.huffman import read_table
from pdfis.codecs.jbig2.limits import MAX_SEGMENTS, STEP_WORK, check_count, damaged
from pdfis.codecs.jbig2.page import Page
from pdfis.codecs.jbig2.refinement import paint_refinement
from pdfis.codecs.jbig2.segments import (
    REGIONS,
    SHORTEST_HEADER,
    UNKNOWN,
    Body,
    CodedSource,
    Header,
    Kind,
    read_header,
)
from pdfis.codecs.jbig2.sheet import REGION_INFORMATION_BYTES, Operator, Region, Sheet
from pdfis.codecs.jbig2.store import References, Result, Store
from pdfis.codecs.jbig2.symbols import SymbolDecoder
from pdfis.codecs.jbig2.text import paint_text
from pdfis.syntax.source import Waiting

# Yields None to wait for input, or the number of page rows that are finished when it has grown.
Running = Generator[int | None, None, None]

DEFINITIONS = (Kind.SYMBOL_DICTIONARY, Kind.PATTERN_DICTIONARY, Kind.TABLES)


class SegmentStream:
    """Knows the segments that need no page, which are all that globals may hold."""

    def __init__(self, store: Store) -> None:
        self.source = CodedSource()
        self.store = store

    def run(self) -> Running:
        count = 0
        while (header := (yield from read_header(self.source))) and header.kind != Kind.END_OF_FILE:
            count += 1
            check_count(count, MAX_SEGMENTS, "segments")
            self.store.budget.spend(STEP_WORK)
            yield from self._segment(header, Body(self.source, header.length))
            if header.kind == Kind.END_OF_PAGE:
                return

    def _segment(self, header: Header, body: Body) -> Running:
        if header.kind in DEFINITIONS:
            self.store.add(header.number, (yield from self._definition(header, body)))
        elif header.kind in (Kind.EXTENSION, Kind.PROFILES, Kind.END_OF_PAGE):
            if header.kind == Kind.EXTENSION and (yield from body.take(1)).bits(1):  # 7.4.14
                raise damaged(f"segment {header.number} is an unknown extension that is marked as necessary")
            yield from body.skip()
            self.store.add(header.number, None)
        else:
            yield from self._page_segment(header, body)

    def _definition(self, header: Header, body: Body) -> Waiting[Result]:
        reader, budget = (yield from body.gather()), self.store.budget
        if header.kind == Kind.SYMBOL_DICTIONARY:
            return SymbolDecoder(reader, self.store.referred_by(header), budget).decode()
        return read_table(reader, budget) if header.kind == Kind.TABLES else decode_patterns(reader, budget)

    def _page_segment(self, header: Header, body: Body) -> Running:
        raise damaged(f"segment {header.number} belongs to a page, but stands in the JBIG2Globals")


class PageStream(SegmentStream):
    def __init__(self, store: Store, width: int, height: int, length: int | None, work: int) -> None:
        super().__init__(store)
        self.page: Page | None = None
        self._width, self._height, self._length, self._work = width, height, length, work
        self._awaits_region = self._announced_end = False

    def run(self) -> Running:
        yield from super().run()
        if self.page is None:
            raise damaged("it has no page information segment")
        if self._awaits_region and not self._announced_end:
            raise damaged("it ends before the region that its last segment prepares")
        self.page.end(self._announced_end)

    def _segment(self, header: Header, body: Body) -> Running:
        self._announced_end = header.kind == Kind.END_OF_PAGE
        if header.kind in (*DEFINITIONS, *REGIONS, Kind.END_OF_STRIPE):
            self._awaits_region = not header.immediate and header.kind != Kind.END_OF_STRIPE
        return super()._segment(header, body)

    def _page_segment(self, header: Header, body: Body) -> Running:
        if header.kind == Kind.PAGE_INFORMATION:
            if self.page is not None:
                raise damaged("it has a second page")
            self.page = Page((yield from body.gather()), self._width, self._height, self._work)
        elif self.page is None:
            raise damaged(f"segment {header.number} comes before the page information segment")
        elif header.kind == Kind.END_OF_STRIPE:
            self.page.end_stripe((yield from body.gather()).bits(32))
            self.store.drop_released()
            yield self.page.finished
        else:
            yield from self._region(header, body, self.page)

    def _is_last_region(self, header: Header) -> bool:
        """True if the rest of the stream is too short to hold another region."""
        if self._length is None or header.length == UNKNOWN:
            return False
        rest = self._length - self.source.offset - header.length
        return 0 <= rest < SHORTEST_HEADER + REGION_INFORMATION_BYTES

    def _region(self, header: Header, body: Body, page: Page) -> Running:
        finishes_rows = header.immediate and self._is_last_region(header)
        place = Region.read((yield from body.take(REGION_INFORMATION_BYTES)))
        referred = self.store.referred_by(header)
        sheet: Sheet = page
        if not header.immediate:
            sheet = Sheet(place.width, place.height, False, self.store.budget)
        for bottom in self._paint(header, body, sheet, place, referred, page):
            if bottom is None:
                yield None
            elif finishes_rows:
                page.finish_rows(bottom)
                yield page.finished
        self.store.add(header.number, None if header.immediate else sheet)

    def _paint(
        self, header: Header, body: Body, sheet: Sheet, place: Region, referred: References, page: Page
    ) -> Painting:
        alone = replace(place, x=0, y=0, operator=Operator.REPLACE)
        region, budget = place if header.immediate else alone, self.store.budget
        if header.kind == Kind.GENERIC_REGION:
            yield from paint_generic(body, sheet, region, budget)
            return
        reader = yield from body.gather()
        if header.kind == Kind.TEXT_REGION:
            paint_text(reader, sheet, region, referred, budget)
        elif header.kind == Kind.HALFTONE_REGION:
            paint_halftone(reader, sheet, region, referred, budget)
        elif (source := referred.region()) is None:
            yield from paint_refinement(reader, sheet, region, page, place, budget)
        else:
            yield from paint_refinement(reader, sheet, region, source, alone, budget)
