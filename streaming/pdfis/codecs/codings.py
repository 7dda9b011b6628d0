"""How an image's bytes are coded, and the contract that every decoder keeps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from pdfis.codecs.jbig2 import Jbig2Globals


@dataclass(frozen=True, slots=True)
class Raw:
    """Uncoded samples, each row padded to a whole byte."""


@dataclass(frozen=True, slots=True)
class G4:
    """CCITTFaxDecode with K -1. `columns` may differ from the image's width."""

    columns: int = 1728
    black_is_1: bool = False
    byte_aligned: bool = False
    end_of_line: bool = False
    damaged_rows_allowed: int = 0


@dataclass(frozen=True, slots=True)
class Jpeg:
    """DCTDecode, sequential and interleaved. An Adobe marker wins over `color_transform`."""

    color_transform: int | None = None


@dataclass(frozen=True, slots=True)
class Jbig2:
    """JBIG2Decode. Images that share a globals stream share one `Jbig2Globals`.

    The stream's `length`, where known, shows which region is the page's last and so lets its rows go early.
    """

    shared: "Jbig2Globals | None" = None
    length: int | None = None


@dataclass(frozen=True, slots=True)
class Flate:
    """FlateDecode, with the TIFF (2) or PNG (10 to 15) predictor."""

    predictor: int = 1
    colors: int = 1
    bits: int = 8
    columns: int = 1


Coding = Raw | G4 | Jpeg | Jbig2 | Flate


class RowDecoder(Protocol):
    """Hands out the PDF filter's output in whole rows, the same however the input was split."""

    def feed(self, data: bytes) -> None:
        """Adds coded bytes. Called only after `read` has returned 0."""

    def finish(self) -> None:
        """Marks the end of the coded bytes."""

    def read(self, out: bytearray, rows: int) -> int:
        """Writes up to `rows` rows to the start of `out` and returns how many.

        0 asks for more input. After `finish`, missing rows raise `DocumentError` instead.
        """
