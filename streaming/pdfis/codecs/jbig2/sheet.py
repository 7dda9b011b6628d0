"""What regions are painted on: the page, or an intermediate region.

A sheet holds only the rows between those that have left and the lowest that has been painted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Canvas
from pdfis.codecs.jbig2._entropy import BitReader
from pdfis.codecs.jbig2.limits import MAX_SIDE, check_count, damaged

REGION_INFORMATION_BYTES = 17
# The rows of a region that are decoded at a time; small enough to stay in the processor's cache.
BAND_BYTES = 64 << 10
# The rows at a time of a region that has to be painted afresh for each band.
OVERLAY_BYTES = 1 << 20


class Operator(IntEnum):
    OR = 0
    AND = 1
    XOR = 2
    XNOR = 3
    REPLACE = 4

    @classmethod
    def numbered(cls, number: int) -> Self:
        if number > cls.REPLACE:
            raise damaged(f"there is no combination operator {number}")
        return cls(number)


@dataclass(frozen=True, slots=True)
class Region:
    width: int
    height: int
    x: int
    y: int
    operator: Operator

    @classmethod
    def read(cls, reader: BitReader) -> Self:
        """The region segment information field, 7.4.1."""
        width, height, x, y, flags = map(reader.bits, (32, 32, 32, 32, 8))
        if flags & 0x08:
            raise damaged("a region is in colour, which PDF does not allow")
        check_count(width, MAX_SIDE, "pixels in a row")
        return cls(width, height, x, y, Operator.numbered(flags & 0x07))

    def rows(self, top: int, count: int) -> Self:
        return replace(self, y=self.y + top, height=count)

    def band_rows(self, size: int = BAND_BYTES) -> int:
        return max(1, size // (self.width // 8 + 1))

    def bands(self, size: int = BAND_BYTES) -> Iterator[Self]:
        check_count(self.height, MAX_SIDE, "rows in a region")
        step = self.band_rows(size)
        return (self.rows(top, min(step, self.height - top)) for top in range(0, self.height, step))


class Sheet:
    """`bitmap` starts at row `top`. Rows above `finished` may have left; from `painted` on all is blank."""

    def __init__(self, width: int, height: int, black: bool, budget: Budget) -> None:
        self.bitmap = Bitmap(width, 0, budget)
        self.height = height
        self.black = black
        self.top = self.finished = self.painted = 0

    def reach(self, bottom: int) -> None:
        self.bitmap.grow(max(0, min(bottom, self.height) - self.top), self.black)

    def canvas(self, region: Region) -> Canvas:
        if region.height and region.y < self.height:
            if region.y < self.finished:
                raise damaged(f"a region starts at row {region.y}, in a stripe that has ended")
            self.reach(region.y + region.height)
            self.painted = max(self.painted, min(region.y + region.height, self.height))
        return Canvas(self.bitmap, region.x, region.y - self.top, region.width, region.height)

    def _operator(self, region: Region) -> Operator:
        """REPLACE, the cheapest, wherever it has the effect of the region's own operator."""
        copying = (Operator.AND, Operator.XNOR) if self.black else (Operator.OR, Operator.XOR)
        return (
            Operator.REPLACE if region.y >= self.painted and region.operator in copying else region.operator
        )

    def combine(self, region: Region, bitmap: Bitmap, top: int = 0) -> None:
        """Paints the region, whose pixels are the rows of `bitmap` from `top` on."""
        operator = self._operator(region)
        self.canvas(region).draw(bitmap, 0, -top, operator)

    def compose(self, region: Region, black: bool, inner: Operator, paint: Callable[[Canvas], None]) -> None:
        """Paints a region that `paint` builds with operator `inner` on a ground that is `black` or white."""
        if self._operator(region) == Operator.REPLACE:
            canvas = self.canvas(region)
            canvas.fill(black)
            paint(canvas)
        elif not black and inner == region.operator and inner in (Operator.OR, Operator.XOR):
            paint(self.canvas(region))
        else:
            self._compose_in_bands(region, black, paint)

    def _compose_in_bands(self, region: Region, black: bool, paint: Callable[[Canvas], None]) -> None:
        """Trades time for not holding a second bitmap the size of the page."""
        for band in region.bands(OVERLAY_BYTES):
            overlay = Bitmap(band.width, 0, self.bitmap.budget)
            overlay.grow(band.height, black)
            paint(Canvas(overlay, 0, region.y - band.y, region.width, region.height))
            self.combine(band, overlay)
            del overlay
