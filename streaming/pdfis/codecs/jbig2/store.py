"""What segments leave behind for later ones. Nothing is changed once stored, so globals can be shared."""

from dataclasses import dataclass
from typing import TypeVar

from pdfis.codecs.jbig2._bitmap import Bitmap, Budget, Gallery
from pdfis.codecs.jbig2.huffman import HuffmanTable, TableChooser
from pdfis.codecs.jbig2.limits import MAX_SYMBOLS, check_count, damaged
from pdfis.codecs.jbig2.segments import Header
from pdfis.codecs.jbig2.sheet import Operator, Sheet

T = TypeVar("T")

# Some encoders clear a retain bit and then use the segment again, so the bits count only above this.
GRACE_BYTES = 512 << 10


@dataclass(frozen=True, slots=True)
class Statistics:
    """The bitmap coding contexts that one symbol dictionary can pass on to the next (7.4.2.2)."""

    generic: Bitmap
    refinement: Bitmap

    def continue_from(self, earlier: "Statistics") -> None:
        for mine, theirs in (self.generic, earlier.generic), (self.refinement, earlier.refinement):
            if mine.width != theirs.width:
                raise damaged("a symbol dictionary reuses the contexts of one that is coded differently")
            mine.canvas().draw(theirs, 0, 0, Operator.REPLACE)


@dataclass(frozen=True, slots=True)
class SymbolDictionary:
    symbols: Gallery
    statistics: Statistics | None


@dataclass(frozen=True, slots=True)
class PatternDictionary:
    patterns: Gallery


Result = SymbolDictionary | PatternDictionary | HuffmanTable | Sheet


@dataclass(frozen=True, slots=True)
class References:
    """The results that one segment refers to, in its order."""

    results: list[Result]

    def _of(self, kind: type[T]) -> list[T]:
        return [result for result in self.results if isinstance(result, kind)]

    def symbols(self) -> list[Bitmap]:
        galleries = [dictionary.symbols for dictionary in self._of(SymbolDictionary)]
        check_count(sum(map(len, galleries)), MAX_SYMBOLS, "symbols in use at once")
        return [symbol for gallery in galleries for symbol in gallery]

    def statistics(self) -> Statistics:
        dictionaries = self._of(SymbolDictionary)
        if not dictionaries or dictionaries[-1].statistics is None:
            raise damaged("a symbol dictionary reuses contexts that were not retained")
        return dictionaries[-1].statistics

    def tables(self) -> TableChooser:
        return TableChooser(self._of(HuffmanTable))

    def patterns(self) -> Gallery:
        dictionaries = self._of(PatternDictionary)
        if len(dictionaries) != 1:
            raise damaged("a halftone region does not refer to exactly one pattern dictionary")
        return dictionaries[0].patterns

    def region(self) -> Sheet | None:
        return next(iter(self._of(Sheet)), None)


class Store:
    """Results by segment number. None stands for a segment that exists and left nothing."""

    def __init__(self, budget: Budget, shared: "Store | None" = None) -> None:
        self.budget = budget
        self._shared: dict[int, Result | None] = shared._results if shared else {}
        self._results: dict[int, Result | None] = {}
        self._released: set[int] = set()

    def add(self, number: int, result: Result | None) -> None:
        self._results[number] = result
        self._released.discard(number)

    def referred_by(self, header: Header) -> References:
        results = []
        for number in header.referred:
            known = self._results if number in self._results else self._shared
            if number not in known:
                raise damaged(
                    f"segment {header.number} refers to segment {number}, which is missing; "
                    "check the image's JBIG2Globals"
                )
            if (result := known[number]) is not None:
                results.append(result)
        self._released.update(header.released)
        return References(results)

    def drop_released(self) -> None:
        if self.budget.held > GRACE_BYTES:
            while self._released:
                self._results.pop(self._released.pop(), None)
