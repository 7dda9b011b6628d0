"""Answers one request under the caps. However a library fails, only this process is lost."""

import errno
import json
import math
import os
import resource
import sys
import time
from typing import IO

from PIL import Image as Pillow

from pdfis.formats.kinds import MAX_FIRST_OBJECT_BYTES, Kind, recognise
from pdfis.formats.stored import limits, wire
from pdfis.formats.stored.worker.document import Document
from pdfis.formats.whole import at_once
from pdfis.violations import DocumentError, Rule

SCRATCH_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EIO)


class Batch:
    def __init__(self, request: wire.Request, records: IO[bytes]) -> None:
        self._request, self._records = request, records
        self._page: int | None = None

    def run(self) -> None:
        try:
            self._send("end", self._pages())
        except Exception as error:
            if isinstance(error, OSError) and error.errno in SCRATCH_FAILURES:
                self._send("os-error", error.errno)
                return
            refusal = _refusal(error, self._page is None)
            refusal.locate(page=self._page)
            self._send("error", wire.violation_record(refusal.violation))

    def _pages(self) -> bool:
        """True if some are left for another child."""
        request = self._request
        document = _open(request)
        self._send("document", document.format, document.encrypted)
        if not document.page_count:
            raise DocumentError(Rule.SYNTAX, "the document has no pages")
        if document.page_count > request.max_pages:
            raise DocumentError(
                Rule.LIMIT_EXCEEDED, f"send at most {request.max_pages} pages in one document"
            )
        deadline = time.monotonic() + request.seconds
        with open(request.files[1], "wb") as spool:
            for index in range(request.pages_done, document.page_count):
                self._page = index + 1
                self._send_page(document, index, spool)
                if spool.tell() > limits.BATCH_BYTES or time.monotonic() > deadline:
                    return self._page < document.page_count
        return False

    def _send_page(self, document: Document, index: int, spool: IO[bytes]) -> None:
        page = document.page(index, lambda notice: self._send("notice", wire.violation_record(notice)))
        for placement in page.placements:
            self._send("placement", wire.placement_record(placement, spool))
        self._send("page", page.media_box, page.rotate)

    def _send(self, *record: object) -> None:
        self._records.write(json.dumps(record).encode() + b"\n")
        self._records.flush()


def _open(request: wire.Request) -> Document:
    with open(request.files[0], "rb", closefd=False) as file:
        file.seek(0)
        data = file.read()
    match at_once(data[:MAX_FIRST_OBJECT_BYTES], recognise):
        case Kind.PDF | Kind.PCLM | Kind.PDFIS:
            from pdfis.formats.stored.worker.pdf import PdfDocument

            return PdfDocument(data, request.passwords, request.output)
        case Kind.TIFF:
            from pdfis.formats.stored.worker.tiff import TiffDocument

            return TiffDocument(data, request.files[0])
        case Kind.JPEG:
            from pdfis.formats.stored.worker.photos import JpegDocument

            return JpegDocument(data)
        case Kind.PNG:
            from pdfis.formats.stored.worker.photos import PngDocument

            return PngDocument(data)
    raise DocumentError(Rule.FORMAT_NOT_SUPPORTED, "the file is a printer raster, not PDF, TIFF, JPEG or PNG")


def _refusal(error: Exception, opening: bool) -> DocumentError:
    if isinstance(error, DocumentError):
        return error
    if isinstance(error, MemoryError):
        most = limits.MAX_MEMORY_BYTES >> 20
        return DocumentError(Rule.LIMIT_EXCEEDED, f"reading the file needs more than {most} MiB of memory")
    if isinstance(error, OSError) and error.errno == errno.EFBIG:
        most = limits.MAX_SPOOL_BYTES >> 20
        return DocumentError(Rule.LIMIT_EXCEEDED, f"the page's images take more than {most} MiB")
    cause = str(error) or type(error).__name__
    return DocumentError(Rule.SYNTAX if opening else Rule.IMAGE_DAMAGED, f"the file cannot be read: {cause}")


def _cap(kind: int, most: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (most if hard == resource.RLIM_INFINITY else min(most, hard), hard))


def main() -> None:
    request = wire.Request.decode(sys.stdin.buffer.read())
    _cap(resource.RLIMIT_AS, limits.MAX_MEMORY_BYTES)
    _cap(resource.RLIMIT_FSIZE, limits.MAX_SPOOL_BYTES)
    _cap(resource.RLIMIT_CORE, 0)
    # The parent keeps the clock. This ends a child whose parent was killed.
    _cap(resource.RLIMIT_CPU, math.ceil(request.seconds + limits.MAX_PAGE_SECONDS))
    Pillow.MAX_IMAGE_PIXELS = None  # MAX_PICTURE_PIXELS is checked instead
    with open(os.dup(1), "wb") as records:
        os.dup2(2, 1)  # so that a talkative library cannot spoil the records
        Batch(request, records).run()


if __name__ == "__main__":
    main()
