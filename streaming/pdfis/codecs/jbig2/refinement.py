"""Generic refinement region segments (7.4.7), decoded band by band."""

from collections.abc import Iterator

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Canvas
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder, BitReader, new_contexts
from pdfis.codecs.jbig2._refinement import CONTEXT_BITS, RefinementDecoder
from pdfis.codecs.jbig2.limits import damaged
from pdfis.codecs.jbig2.sheet import Operator, Region, Sheet
from pdfis.codecs.jbig2.templates import read_refinement_adaptive


def paint_refinement(
    reader: BitReader, sheet: Sheet, region: Region, source: Sheet, area: Region, budget: Budget
) -> Iterator[int]:
    """Refines `area` of `source`, and yields the row of `sheet` down to which the result is painted.

    The two may be one sheet, so the reference is copied out before a band is painted over it.
    """
    _, typical, template = map(reader.bits, (6, 1, 1))
    adaptive = read_refinement_adaptive(reader, template)
    coder = ArithmeticDecoder(reader.rest())
    decoder = RefinementDecoder(new_contexts(CONTEXT_BITS, budget), adaptive, bool(typical))
    if area.height and area.y < source.finished:
        raise damaged(f"a region refines row {area.y}, in a stripe that has ended")
    margin = max([1, *(abs(y) for _, y in adaptive)])
    result, reference = Bitmap(region.width, margin, budget), Bitmap(region.width, margin, budget)
    copied = 0
    for band in region.bands():
        wanted = band.y - region.y + band.height + margin
        _append_rows(reference, source, area, copied, wanted - copied)
        copied = wanted
        result.grow(margin + band.height)
        decoder.decode(coder, result, margin, reference, 0, 0)
        sheet.combine(band, result, margin)
        result.drop(band.height)
        reference.drop(band.height)
        yield band.y + band.height


def _append_rows(reference: Bitmap, source: Sheet, area: Region, top: int, count: int) -> None:
    """Rows below the area stay white."""
    start, inside = reference.height, max(0, min(count, area.height - top))
    reference.grow(start + count)
    source.reach(area.y + top + inside)
    canvas = Canvas(reference, 0, start, area.width, inside)
    canvas.draw(source.bitmap, -area.x, source.top - area.y - top, Operator.REPLACE)
