"""Symbol dictionary segments (7.4.2) and their decoding procedure (6.5)."""

from collections.abc import Iterator
from itertools import islice

from pdfis.codecs.jbig2 import _refinement
from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Gallery
from pdfis.codecs.jbig2._entropy import (
    ArithmeticDecoder,
    BitReader,
    Field,
    FixedField,
    HuffmanField,
    IntegerField,
    new_contexts,
)
from pdfis.codecs.jbig2._generic import GenericDecoder
from pdfis.codecs.jbig2._placement import TextDecoder
from pdfis.codecs.jbig2.huffman import TableChooser, standard_table
from pdfis.codecs.jbig2.instances import InstanceFields, Layout, Refiner, symbol_code_bits
from pdfis.codecs.jbig2.limits import MAX_SYMBOLS, STEP_WORK, check_count, damaged
from pdfis.codecs.jbig2.mmr import decode_mmr
from pdfis.codecs.jbig2.store import References, Statistics, SymbolDictionary
from pdfis.codecs.jbig2.templates import TEMPLATES, read_adaptive, read_refinement_adaptive

# Table 17: the standard tables that aggregated symbols are coded with.
AGGREGATE_TABLES = (6, 8, 11, 15, 15, 15, 15, 1)


class SymbolDecoder:
    """Reads the segment's header; `decode` reads the rest."""

    _height_change: Field
    _width_change: Field
    _collective_size: Field
    _instance_count: Field
    _export_run: Field

    def __init__(self, reader: BitReader, referred: References, budget: Budget) -> None:
        self._reader, self._budget = reader, budget
        _, refinement_template, number, self._retains, reuses, selections, self._aggregates, self._huffman = (
            map(reader.bits, (3, 1, 2, 1, 1, 6, 1, 1))
        )
        template = TEMPLATES[number]
        adaptive = () if self._huffman else read_adaptive(reader, len(template.nominal))
        refinement_adaptive = (
            read_refinement_adaptive(reader, refinement_template) if self._aggregates else ()
        )
        self._export_count, new_count = reader.bits(32), reader.bits(32)
        inputs = referred.symbols()
        self._total = len(inputs) + new_count
        check_count(self._total, MAX_SYMBOLS, "symbols in one dictionary")
        self._symbols = Gallery(inputs, budget, new_count)

        direct = not (self._huffman or self._aggregates)
        self._statistics = Statistics(
            new_contexts(template.context_bits if direct else 0, budget),
            new_contexts(_refinement.CONTEXT_BITS if self._aggregates else 0, budget),
        )
        if reuses:
            self._statistics.continue_from(referred.statistics())
        if self._huffman:
            fields = self._use_huffman(selections, referred.tables())
        else:
            coder = ArithmeticDecoder(reader.rest())
            fields = self._use_arithmetic(coder)
            self._generic = GenericDecoder(coder, self._statistics.generic, template, adaptive)
        decoder = _refinement.RefinementDecoder(self._statistics.refinement, refinement_adaptive)
        self._refiner = Refiner(fields, decoder, budget)

    def _use_huffman(self, selections: int, chooser: TableChooser) -> InstanceFields:
        reader = self._reader
        self._height_change = HuffmanField(reader, chooser.choose(selections, 2, 4, 5))
        self._width_change = HuffmanField(reader, chooser.choose(selections >> 2, 2, 2, 3))
        self._collective_size = HuffmanField(reader, chooser.choose(selections >> 4, 1, 1))
        self._instance_count = HuffmanField(reader, chooser.choose(selections >> 5, 1, 1))
        self._export_run = HuffmanField(reader, standard_table(1))
        symbol_id = FixedField(reader, max(1, symbol_code_bits(self._total)))
        return InstanceFields.huffman(
            reader, list(map(standard_table, AGGREGATE_TABLES)), symbol_id, Layout()
        )

    def _use_arithmetic(self, coder: ArithmeticDecoder) -> InstanceFields:
        self._height_change, self._width_change, self._instance_count, self._export_run = (
            IntegerField(coder, self._budget) for _ in range(4)
        )
        return InstanceFields.arithmetic(coder, self._total, self._budget)

    def decode(self) -> SymbolDictionary:
        """6.5.5."""
        height = 0
        while len(self._symbols) < self._total:
            self._budget.spend(STEP_WORK)
            height += self._height_change.read()
            widths = self._widths(self._total - len(self._symbols))
            for bitmap in self._height_class(widths, height):
                self._symbols.append(bitmap)
        return SymbolDictionary(self._exported(), self._statistics if self._retains else None)

    def _height_class(self, widths: Iterator[int], height: int) -> Iterator[Bitmap]:
        if self._aggregates:
            return (self._aggregate(width, height) for width in widths)
        if self._huffman:
            return self._collective(list(widths), height)
        return (self._direct(width, height) for width in widths)

    def _widths(self, most: int) -> Iterator[int]:
        """The symbols of one height class. Each one's bitmap may stand between it and the next."""
        width = 0
        while (change := self._width_change.read_or_none()) is not None:
            self._budget.spend(STEP_WORK)
            width += change
            most -= 1
            if most < 0:
                raise damaged("a symbol dictionary has more symbols than it announces")
            yield width

    def _direct(self, width: int, height: int) -> Bitmap:
        """6.5.8.1."""
        bitmap = Bitmap(width, height, self._budget)
        self._generic.decode(bitmap, 0, height)
        return bitmap

    def _aggregate(self, width: int, height: int) -> Bitmap:
        """6.5.8.2."""
        refiner, fields = self._refiner, self._refiner.fields
        count = self._instance_count.read()
        if count < 1:
            raise damaged(f"a symbol is made of {count} others")
        if count == 1:
            return refiner.refine(self._symbols[fields.symbol_id.read()], width, height)
        bitmap = Bitmap(width, height, self._budget)
        TextDecoder(Layout(), fields, self._symbols, refiner.instance, self._budget).paint(
            bitmap.canvas(), count
        )
        fields.next_s.read_or_none()  # the end of the last strip
        return bitmap

    def _collective(self, widths: list[int], height: int) -> Iterator[Bitmap]:
        """6.5.9: the symbols of a height class side by side, in MMR or not coded at all."""
        size = self._collective_size.read()
        bitmap = Bitmap(sum(widths), height, self._budget)
        if size:
            decode_mmr(self._reader.take(size), bitmap)
        else:
            bitmap.load(0, self._reader.take((bitmap.width + 7) // 8 * height))
        x = 0
        for width in widths:
            yield bitmap.columns(x, width, self._budget)
            x += width

    def _exported(self) -> Gallery:
        """6.5.10: runs of symbols that are in turn kept back and exported."""
        exported: list[Bitmap] = []
        symbols, left, exporting = iter(self._symbols), self._total, False
        while left:
            self._budget.spend(STEP_WORK)
            run = self._export_run.read()
            if not 0 <= run <= left:
                raise damaged("a symbol dictionary exports symbols that it does not have")
            members = list(islice(symbols, run))
            exported += members if exporting else []
            left, exporting = left - run, not exporting
        if len(exported) != self._export_count:
            raise damaged(f"a symbol dictionary exports {len(exported)} symbols, not {self._export_count}")
        return Gallery(exported, self._budget)
