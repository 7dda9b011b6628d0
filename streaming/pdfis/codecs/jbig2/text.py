"""Text region segments (7.4.3)."""

from pdfis.codecs.jbig2._bitmap import Budget, Canvas, Gallery
from pdfis.codecs.jbig2._entropy import ArithmeticDecoder, BitReader, HuffmanField, new_contexts
from pdfis.codecs.jbig2._placement import TextDecoder
from pdfis.codecs.jbig2._refinement import CONTEXT_BITS, RefinementDecoder
from pdfis.codecs.jbig2.huffman import HuffmanTable, TableChooser, read_symbol_id_table
from pdfis.codecs.jbig2.instances import InstanceFields, Layout, Refiner
from pdfis.codecs.jbig2.sheet import Operator, Region, Sheet
from pdfis.codecs.jbig2.store import References
from pdfis.codecs.jbig2.templates import read_refinement_adaptive


def paint_text(reader: BitReader, sheet: Sheet, region: Region, referred: References, budget: Budget) -> None:
    template, s_offset = reader.bits(1), reader.signed(5)  # 7.4.3.1.1, from bit 15 down
    black, operator, transposed, corner, log_strip_size, refines, huffman = map(
        reader.bits, (1, 2, 1, 2, 2, 1, 1)
    )
    layout = Layout(log_strip_size, corner, bool(transposed), Operator(operator), s_offset)
    tables = _choose_tables(reader.bits(16), referred.tables()) if huffman else []
    adaptive = read_refinement_adaptive(reader, template) if refines else ()
    count = reader.bits(32)
    symbols = Gallery(referred.symbols(), budget)
    symbol_ids = read_symbol_id_table(reader, len(symbols), budget) if huffman and count else None
    data = reader.rest()

    def paint(canvas: Canvas) -> None:
        if symbol_ids is not None:
            bits = BitReader(data)
            fields = InstanceFields.huffman(bits, tables, HuffmanField(bits, symbol_ids), layout)
        else:
            fields = InstanceFields.arithmetic(ArithmeticDecoder(data), len(symbols), budget)
        refiner = Refiner(fields, RefinementDecoder(new_contexts(CONTEXT_BITS, budget), adaptive), budget)
        TextDecoder(layout, fields, symbols, refiner.instance if refines else None, budget).paint(
            canvas, count
        )

    sheet.compose(region, bool(black), layout.operator, paint)


def _choose_tables(flags: int, chooser: TableChooser) -> list[HuffmanTable]:
    """7.4.3.1.2."""
    return [
        chooser.choose(flags, 2, 6, 7),
        chooser.choose(flags >> 2, 2, 8, 9, 10),
        chooser.choose(flags >> 4, 2, 11, 12, 13),
        *(chooser.choose(flags >> shift, 2, 14, 15) for shift in (6, 8, 10, 12)),
        chooser.choose(flags >> 14, 1, 1),
    ]
