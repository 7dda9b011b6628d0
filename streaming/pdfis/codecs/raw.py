"""Uncoded samples, regrouped into whole rows. Bytes after the last row are dropped."""

from pdfis.violations import DocumentError, Rule


class RawDecoder:
    """A `RowDecoder` for `height` rows of `stride` bytes."""

    def __init__(self, stride: int, height: int) -> None:
        self._stride, self._height = stride, height
        self.rows_left = height
        self._unread = bytearray()
        self._finished = False

    def feed(self, data: bytes) -> None:
        if self.rows_left:
            self._unread += data

    def finish(self) -> None:
        self._finished = True

    def read(self, out: bytearray, rows: int) -> int:
        wanted = min(rows, self.rows_left)
        count = min(wanted, len(self._unread) // self._stride)
        if wanted and not count and self._finished:
            place = f"row {self._height - self.rows_left + 1} of {self._height}"
            raise DocumentError(Rule.IMAGE_DAMAGED, f"the samples end before {place}; send all of them")
        size = count * self._stride
        out[:size] = self._unread[:size]
        del self._unread[:size]
        self.rows_left -= count
        return count
