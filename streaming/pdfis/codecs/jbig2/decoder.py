"""The JBIG2Decode filter. Segments are decoded only as far as the rows that are asked for need."""

from pdfis.codecs.jbig2 import limits
from pdfis.codecs.jbig2._bitmap import Budget
from pdfis.codecs.jbig2.store import Store
from pdfis.codecs.jbig2.stream import PageStream, SegmentStream
from pdfis.violations import DocumentError, Violation


def _allowed_work(earned: int) -> int:
    return min(limits.BASE_WORK + earned, limits.MAX_WORK)


class Jbig2Globals:
    """A JBIG2Globals stream, decoded at once. Any number of decoders, on any threads, may share it."""

    def __init__(self, data: bytes) -> None:
        work = _allowed_work(limits.WORK_PER_GLOBALS_BYTE * len(data))
        self.store = Store(Budget(limits.MAX_WORKING_BYTES, work))
        stream = SegmentStream(self.store)
        stream.source.append(data)
        stream.source.close()
        next(stream.run(), None)

    @property
    def size(self) -> int:
        """The bytes of memory that it holds."""
        return self.store.budget.held


class Jbig2Decoder:
    """A `RowDecoder`. Told the `length` of the coded data, it hands out the last region as it arrives."""

    def __init__(
        self, width: int, height: int, shared: Jbig2Globals | None = None, length: int | None = None
    ) -> None:
        work = _allowed_work(limits.WORK_PER_PIXEL * width * height)
        memory = limits.BASE_WORKING_BYTES + limits.WORKING_BYTES_PER_PIXEL * width * height
        store = Store(Budget(min(memory, limits.MAX_WORKING_BYTES), work), shared.store if shared else None)
        self._stream = PageStream(store, width, height, length, work)
        self._steps = self._stream.run()
        self._ended = False
        self._violation: Violation | None = None

    def feed(self, data: bytes) -> None:
        if not self._ended:
            self._stream.source.append(data)

    def finish(self) -> None:
        self._stream.source.close()

    def read(self, out: bytearray, rows: int) -> int:
        if self._violation:
            raise DocumentError(self._violation.rule, self._violation.message)
        while True:
            page = self._stream.page
            count = page.hand_out(out, rows) if page else 0
            if count or self._ended or not self._advance():
                return count

    def _advance(self) -> bool:
        """False if that needs more input."""
        try:
            return next(self._steps) is not None
        except StopIteration:
            self._ended = True
            return True
        except DocumentError as error:
            self._violation = error.violation
            raise
