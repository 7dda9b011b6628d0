"""Pattern dictionaries (7.4.4, 6.7) and halftone regions (7.4.5, 6.6)."""

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Gallery
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder, BitReader, new_contexts
from pdfis.codecs.jbig2._generic import GenericDecoder
from pdfis.codecs.jbig2._placement import Grid
from pdfis.codecs.jbig2.limits import MAX_SYMBOLS, STEP_WORK, check_count, damaged
from pdfis.codecs.jbig2.mmr import decode_mmr
from pdfis.codecs.jbig2.sheet import Operator, Region, Sheet
from pdfis.codecs.jbig2.store import PatternDictionary, References
from pdfis.codecs.jbig2.templates import TEMPLATES, Pixels, Template


def decode_patterns(reader: BitReader, budget: Budget) -> PatternDictionary:
    _, number, mmr, width, height, largest = map(reader.bits, (5, 2, 1, 8, 8, 32))
    count = largest + 1
    if not width or not height:
        raise damaged("a pattern dictionary has patterns without pixels")
    check_count(count, MAX_SYMBOLS, "patterns in one dictionary")
    budget.spend(STEP_WORK * count)
    collective = Bitmap(count * width, height, budget)
    template = TEMPLATES[number]
    adaptive = ((-width, 0), *template.nominal[1:])  # table 27
    _decode_bitmaps(reader.rest(), [collective], None if mmr else template, adaptive, None, budget)
    patterns = [collective.columns(index * width, width, budget) for index in range(count)]
    return PatternDictionary(Gallery(patterns, budget))


def paint_halftone(
    reader: BitReader, sheet: Sheet, region: Region, referred: References, budget: Budget
) -> None:
    black, operator_number, skips, number, mmr = map(reader.bits, (1, 3, 1, 2, 1))
    operator = Operator.numbered(operator_number)
    columns, rows, x, y = reader.bits(32), reader.bits(32), reader.signed(32), reader.signed(32)
    grid = Grid(columns, rows, x, y, reader.bits(16), reader.bits(16))
    patterns, template = referred.patterns(), TEMPLATES[number]
    skip = grid.outside(patterns[0], region.width, region.height, budget) if skips else None
    bitmaps = [Bitmap(columns, rows, budget) for _ in range((len(patterns) - 1).bit_length())]
    # The adaptive pixels of the gray-scale image (table C.4) are the nominal ones.
    _decode_bitmaps(reader.rest(), bitmaps, None if mmr else template, template.nominal, skip, budget)
    planes = Gallery(bitmaps, budget)
    sheet.compose(
        region, bool(black), operator, lambda canvas: grid.paint(canvas, planes, patterns, operator, budget)
    )


def _decode_bitmaps(
    data: bytes,
    bitmaps: list[Bitmap],
    template: Template | None,
    adaptive: Pixels,
    skip: Bitmap | None,
    budget: Budget,
) -> None:
    """Fills bitmaps that are coded one after the other: in MMR if there is no template."""
    if template is None:
        for bitmap in bitmaps:
            data = data[decode_mmr(data, bitmap) :]
        return
    contexts = new_contexts(template.context_bits, budget)
    decoder = GenericDecoder(ArithmeticDecoder(data), contexts, template, adaptive, skip=skip)
    for bitmap in bitmaps:
        decoder.decode(bitmap, 0, bitmap.height)
