"""Reads a format that needs random access: all of it goes to an anonymous file before any page starts."""

import tempfile
from contextlib import closing

from pdfis.events import Notice
from pdfis.formats.pages import draw_page
from pdfis.formats.spool import store
from pdfis.formats.stored.extraction import extract_pages
from pdfis.reader import Reader, Steps


class StoredReader(Reader):
    def _read(self) -> Steps:
        with tempfile.TemporaryFile(dir=self.policy.scratch_folder) as file:
            while piece := (yield from self._source.take_some()):
                store(file, piece, self.policy)
            file.flush()
            with closing(extract_pages(file, self.output, self.policy, self.report)) as pages:
                for each in pages:
                    if isinstance(each, Notice):
                        yield each
                    else:
                        yield from draw_page(each, self._admit_page(), self.output, self.report)


class TiffReader(StoredReader):
    def _read(self) -> Steps:
        self.report.format = "tiff"
        yield from super()._read()


class PdfReader(StoredReader):
    def _read(self) -> Steps:
        self.report.format = "pdf"
        yield from super()._read()
