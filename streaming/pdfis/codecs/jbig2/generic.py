"""Generic region segments (7.4.6), decoded band by band as their bytes arrive."""

from collections.abc import Generator

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder, new_contexts
from pdfis.codecs.jbig2._generic import GenericDecoder
from pdfis.codecs.jbig2.limits import damaged
from pdfis.codecs.jbig2.mmr import MmrDecoder
from pdfis.codecs.jbig2.segments import Body, TerminatedBody
from pdfis.codecs.jbig2.sheet import Region, Sheet
from pdfis.codecs.jbig2.templates import TEMPLATES, read_adaptive, rows_above

# Yields None to wait for input, or the row of the sheet down to which the region is painted.
Painting = Generator[int | None, None, None]

MAX_BAND_ROWS = 64


def paint_generic(body: Body, sheet: Sheet, region: Region, budget: Budget) -> Painting:
    _, extended, typical, number, mmr = map((yield from body.take(1)).bits, (3, 1, 1, 2, 1))
    coded = body.coded_data(bool(mmr))
    rows: MmrDecoder | GenericDecoder
    if mmr:
        rows = MmrDecoder(region.width, region.height, budget)
        feed, history = rows.feed, 0
    else:
        if extended and number == 0:
            raise damaged("a region uses the extended template, which PDF does not allow")
        template, coder = TEMPLATES[number], ArithmeticDecoder(b"", last=False)
        count = len(template.nominal)
        adaptive = read_adaptive((yield from body.take(2 * count)), count)
        contexts = new_contexts(template.context_bits, budget)
        rows = GenericDecoder(coder, contexts, template, adaptive, bool(typical))
        feed, history = coder.feed, rows_above(adaptive)

    band_height = history + min(region.band_rows(), MAX_BAND_ROWS, region.height)
    band = Bitmap(region.width, band_height, budget)
    done, y, height = 0, history, region.height
    while done < height or not coded.ended:
        reached = rows.decode(band, y, min(band_height, y + height - done))
        if reached == y:
            piece = yield from coded.piece()
            if done < height:
                feed(piece, coded.ended)
            height = _true_height(coded, region, done)
        done, y = done + reached - y, reached
        # Only whole bands are painted, or packet sizes would decide which of two faults is met first.
        if (count := y - history) and (y == band_height or done == height):
            sheet.combine(region.rows(done - count, count), band, history)
            band.drop(count)
            band.grow(band_height)
            y = history
            yield region.y + done


def _true_height(coded: Body | TerminatedBody, region: Region, done: int) -> int:
    """7.4.6.4: a region of unknown length may end with fewer rows than it announced."""
    if not isinstance(coded, TerminatedBody) or coded.row_count is None:
        return region.height
    if not done <= coded.row_count <= region.height:
        raise damaged(f"a region of unknown length ends with the impossible row count {coded.row_count}")
    return coded.row_count
