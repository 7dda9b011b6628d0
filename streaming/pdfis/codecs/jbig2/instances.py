"""How symbol instances are coded (6.4). Text regions and aggregated symbols share all of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget
from pdfis.codecs.jbig2._entropy import (
    ArithmeticDecoder,
    BitReader,
    Field,
    FixedField,
    HuffmanField,
    IntegerField,
    SymbolIdField,
)
from pdfis.codecs.jbig2._refinement import RefinementDecoder
from pdfis.codecs.jbig2.huffman import HuffmanTable
from pdfis.codecs.jbig2.limits import STEP_WORK
from pdfis.codecs.jbig2.sheet import Operator

TOP_LEFT = 1


@dataclass(frozen=True, slots=True)
class Layout:
    """LOGSBSTRIPS, REFCORNER, TRANSPOSED, SBCOMBOP and SBDSOFFSET; by default those of table 17."""

    log_strip_size: int = 0
    corner: int = TOP_LEFT
    transposed: bool = False
    operator: Operator = Operator.OR
    s_offset: int = 0


@dataclass(frozen=True, slots=True)
class InstanceFields:
    """The numbers of 6.4.6 to 6.4.11. `refinement_coder` gives the coder of the next refined bitmap."""

    first_s: Field
    next_s: Field
    strip_t: Field
    width_change: Field
    height_change: Field
    x_offset: Field
    y_offset: Field
    instance_t: Field
    refined: Field
    symbol_id: Field
    refinement_coder: Callable[[], ArithmeticDecoder]

    @classmethod
    def arithmetic(cls, coder: ArithmeticDecoder, symbol_count: int, budget: Budget) -> Self:
        fs, ds, dt, rdw, rdh, rdx, rdy, it, ri = (IntegerField(coder, budget) for _ in range(9))
        symbol_id = SymbolIdField(coder, symbol_code_bits(symbol_count), budget)
        return cls(fs, ds, dt, rdw, rdh, rdx, rdy, it, ri, symbol_id, lambda: coder)

    @classmethod
    def huffman(cls, reader: BitReader, tables: list[HuffmanTable], symbol_id: Field, layout: Layout) -> Self:
        """`tables` are in the order of 7.4.3.1.2."""
        fs, ds, dt, rdw, rdh, rdx, rdy, size = (HuffmanField(reader, table) for table in tables)
        it, ri = FixedField(reader, layout.log_strip_size), FixedField(reader, 1)
        return cls(
            fs,
            ds,
            dt,
            rdw,
            rdh,
            rdx,
            rdy,
            it,
            ri,
            symbol_id,
            lambda: ArithmeticDecoder(reader.take(size.read())),
        )


def symbol_code_bits(symbol_count: int) -> int:
    """SBSYMCODELEN."""
    return max(symbol_count - 1, 0).bit_length()


@dataclass(frozen=True, slots=True)
class Refiner:
    fields: InstanceFields
    decoder: RefinementDecoder
    budget: Budget

    def instance(self, symbol: Bitmap) -> Bitmap:
        """6.4.11: the symbol is centred on a bitmap of the changed size."""
        wider, taller = self.fields.width_change.read(), self.fields.height_change.read()
        return self.refine(symbol, symbol.width + wider, symbol.height + taller, wider // 2, taller // 2)

    def refine(self, symbol: Bitmap, width: int, height: int, x: int = 0, y: int = 0) -> Bitmap:
        self.budget.spend(STEP_WORK)
        x += self.fields.x_offset.read()
        y += self.fields.y_offset.read()
        bitmap = Bitmap(width, height, self.budget)
        self.decoder.decode(self.fields.refinement_coder(), bitmap, 0, symbol, x, y)
        return bitmap
