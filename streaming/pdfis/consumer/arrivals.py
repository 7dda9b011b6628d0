"""Waiting for a page's objects. What arrives meanwhile is kept; the page's end is a deadline."""

from collections.abc import Callable
from typing import TypeVar

from pdfis.consumer.intake import Intake, Reading
from pdfis.consumer.kinds import Kind
from pdfis.consumer.store import Held, Life, NotYetHere
from pdfis.violations import DocumentError, Rule

T = TypeVar("T")


class Arrivals:
    """`closing` is the object that ends the page; `queued` are the images or content streams still due."""

    def __init__(self, intake: Intake) -> None:
        self.closing: int | None = None
        self.queued: set[int] = set()
        self._intake = intake

    def once_ready(self, compute: Callable[[], T]) -> Reading[T]:
        """Reads on until `compute` no longer raises `NotYetHere`."""
        while True:
            try:
                return compute()
            except NotYetHere as missing:
                number = missing.number
            yield from self.need(number)

    def need(self, number: int) -> Reading[Held]:
        if number not in self._intake.census.arrived:
            yield from self._intake.keep((yield from self.open(number)))
        held = self._intake.store.get(number)
        held.used = True
        return held

    def open(self, number: int, free: bool = False) -> Reading[Held]:
        """Reads up to the stream data of object `number`, which has not arrived yet."""
        intake = self._intake
        while held := (yield from intake.open(number if free else None)):
            if held.number == number:
                return held
            if held.number == self.closing or held.kind in (Kind.PAGE, Kind.CATALOG):
                break
            if self._jumps_the_queue(held):
                message = f"object {held.number} comes before {number}; send them in drawing order"
                raise DocumentError(Rule.OBJECT_ORDER, message, held.item.offset)
            yield from intake.keep(held)
        message = f"the page needs object {number}; send it before the page ends"
        raise DocumentError(Rule.OBJECT_ORDER, message, held.item.offset if held else None, number)

    def _jumps_the_queue(self, held: Held) -> bool:
        # A stencil may be early because it also masks an image, and a cached object may come at any time.
        exempt = held.item.entries.get("ImageMask") is True or held.life is Life.CACHED
        return held.number in self.queued and not exempt
