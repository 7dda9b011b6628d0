"""FlateDecode. Data is inflated a bounded step at a time and only as rows are asked for."""

import zlib

from pdfis.codecs._predictors import Predictor
from pdfis.codecs.codings import Flate
from pdfis.codecs.damage import damaged
from pdfis.codecs.raw import RawDecoder
from pdfis.violations import DocumentError, Rule

MAX_PREDICTOR_ROW_BYTES = 1 << 19

_STEP_BYTES = 32 << 10
# How far past the last row to inflate in search of the checksum.
_MAX_SURPLUS_BYTES = 32 << 10


class FlateDecoder:
    """A `RowDecoder`. The predictor's rows need not be the image's."""

    def __init__(self, coding: Flate, stride: int, height: int) -> None:
        self._inflater = zlib.decompressobj()
        self._predictor = _open_predictor(coding)
        self._rows = RawDecoder(stride, height)
        self._allowance = stride * height + _MAX_SURPLUS_BYTES
        if self._predictor:
            self._allowance += 2 * predictor_row_bytes(coding) + stride * height // predictor_row_bytes(
                coding
            )
        self._coded = b""
        self._finished = False

    def feed(self, data: bytes) -> None:
        if self._allowance and not self._inflater.eof:
            self._coded += data

    def finish(self) -> None:
        self._finished = True

    def read(self, out: bytearray, rows: int) -> int:
        while not (count := self._rows.read(out, rows)) and rows:
            if inflated := self._inflate():
                self._rows.feed(self._predictor.undo(inflated) if self._predictor else inflated)
            elif self._rows.rows_left and (self._finished or self._inflater.eof):
                self._rows.finish()
            else:
                break
        return count

    def _inflate(self) -> bytes:
        if not self._allowance or self._inflater.eof:
            return b""
        try:
            inflated = self._inflater.decompress(self._coded, min(_STEP_BYTES, self._allowance))
        except zlib.error as error:
            raise damaged("Flate", f"is invalid ({error})") from None
        self._coded = self._inflater.unconsumed_tail
        self._allowance -= len(inflated)
        return inflated


def predictor_row_bytes(coding: Flate) -> int:
    return 0 if coding.predictor == 1 else (coding.columns * coding.colors * coding.bits + 7) // 8


def _open_predictor(coding: Flate) -> Predictor | None:
    if coding.predictor == 1:
        return None
    known = coding.predictor == 2 or 10 <= coding.predictor <= 15
    if not known or coding.bits not in (1, 2, 4, 8, 16) or min(coding.colors, coding.columns) < 1:
        raise DocumentError(Rule.IMAGE_DAMAGED, "the Flate predictor's parameters are invalid; correct them")
    if predictor_row_bytes(coding) > MAX_PREDICTOR_ROW_BYTES:
        message = f"a Flate predictor's row may have at most {MAX_PREDICTOR_ROW_BYTES} bytes"
        raise DocumentError(Rule.LIMIT_EXCEEDED, message)
    return Predictor(coding.predictor >= 10, coding.colors, coding.bits, coding.columns)
