"""The page (8.2). A row leaves only when no segment can change it any more."""

from pdfis.codecs.jbig2._bitmap import Budget
from pdfis.codecs.jbig2._entropy import BitReader
from pdfis.codecs.jbig2.limits import (
    MAX_PAGE_BYTES,
    MAX_SIDE,
    PAGE_BYTES_FACTOR,
    check_count,
    damaged,
    too_large,
)
from pdfis.codecs.jbig2.segments import UNKNOWN
from pdfis.codecs.jbig2.sheet import OVERLAY_BYTES, Sheet


class Page(Sheet):
    """The image is the page's top left corner, and nearly always all of it."""

    def __init__(self, information: BitReader, image_width: int, image_height: int, work: int) -> None:
        """Reads the page information segment, 7.4.8."""
        width, height, _, _, flags, striped, stripe_rows = map(information.bits, (32, 32, 32, 32, 8, 1, 15))
        if width < image_width or height < image_height:
            raise damaged(
                f"its page of {width} × {height} is smaller than the image, {image_width} × {image_height}"
            )
        self._height_is_known = height != UNKNOWN
        self._stripe_rows = stripe_rows if striped else None
        if self._height_is_known and not striped and (width + 7) // 8 * height > MAX_PAGE_BYTES:
            raise too_large(
                f"has an unstriped page of {width} × {height}, more than {MAX_PAGE_BYTES >> 20} MiB; "
                "send it in stripes"
            )
        check_count(image_height, MAX_SIDE, "rows in its page")
        self._image_stride = (image_width + 7) // 8
        memory = min(PAGE_BYTES_FACTOR * self._image_stride * image_height, MAX_PAGE_BYTES)
        budget = Budget(memory + OVERLAY_BYTES, work)
        super().__init__(width, min(height, MAX_SIDE), bool(flags & 0x04), budget)
        self._image_height = image_height
        self._handed_out = self._stripe_end = 0

    def finish_rows(self, bottom: int) -> None:
        self.finished = max(self.finished, min(bottom, self.height))

    def end_stripe(self, last_row: int) -> None:
        """7.4.10."""
        if last_row + 1 < self._stripe_end:
            raise damaged(f"a stripe ends at row {last_row}, above the one before it")
        self._stripe_end = last_row + 1
        self.finish_rows(self._stripe_end)

    def end(self, announced: bool) -> None:
        """Without an end-of-page segment, which PDF leaves out, only the last stripe may be left unsaid."""
        covered = max(self.finished, self.painted)
        if not self._height_is_known:
            allowed = 0
        elif announced or self._stripe_rows is None:
            allowed = self.height
        else:
            allowed = self._stripe_rows
        if self._image_height - covered > allowed:
            raise damaged(f"it ends after {covered} of {self._image_height} rows")
        self.finish_rows(self.height)

    def hand_out(self, out: bytearray, rows: int) -> int:
        """Writes the next finished rows, and forgets them once the last of them has gone."""
        ready = min(self.finished, self._image_height)
        start, stop = self._handed_out, min(self._handed_out + rows, ready)
        if start >= stop:
            return 0
        self.reach(stop)
        self.bitmap.export(start - self.top, stop - start, out, self._image_stride)
        self._handed_out = stop
        if stop in (ready, self.top + self.bitmap.height):
            self.bitmap.drop(stop - self.top)
            self.top = stop
        return stop - start
