"""Runs a document through a reader and collects what came out."""

from dataclasses import dataclass
from itertools import cycle

from PIL import Image

from pdfis import ColorMode, DocumentError, Output, PageEnded, PageStarted, Policy, Report, Rows, open_reader

BILEVEL = Output(300, ColorMode.BILEVEL)
GRAY = Output(300, ColorMode.GRAY)
RGB = Output(300, ColorMode.RGB)


@dataclass
class Outcome:
    pages: list
    report: Report

    @property
    def fatal(self):
        return next((each for each in self.report.violations if each.fatal), None)

    @property
    def rules(self):
        return [str(each.rule) for each in self.report.violations]


def pieces(data, sizes):
    start = 0
    for size in cycle(sizes):
        if start >= len(data):
            return
        yield data[start : start + size]
        start += size


def read(document, output=BILEVEL, sizes=(1 << 16,), reader=open_reader, **policy):
    """Feeds the document in pieces of `sizes`, in turn. Finished pages come back as Pillow images."""
    reading, pages = reader(output, Policy(**policy)), []
    page, rows = None, bytearray()
    try:
        for piece in [*pieces(bytes(document), sizes), None]:
            reading.finish() if piece is None else reading.feed(piece)
            for event in reading.events():
                if isinstance(event, PageStarted):
                    page, rows = event, bytearray()
                elif isinstance(event, Rows):
                    assert event.top * page.stride == len(rows)
                    rows += event.data
                elif isinstance(event, PageEnded) and page:
                    assert len(rows) == page.height * page.stride
                    mode = {"bilevel": "1", "gray": "L", "rgb": "RGB"}[page.color]
                    pages.append(Image.frombytes(mode, (page.width, page.height), bytes(rows)))
    except DocumentError as error:
        assert error.violation == reading.report.violations[-1]
    return Outcome(pages, reading.report)


def read_every_way(document, output=BILEVEL, **policy):
    """Reads the document whole, byte by byte and without rendering; all three must agree."""
    whole = read(document, output, **policy)
    assert read(document, output, sizes=(1,), **policy) == whole
    assert read(document, None, **policy).report == whole.report
    return whole
