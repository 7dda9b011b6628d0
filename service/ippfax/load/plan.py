"""Who sends what, and when. The same plan always gives the same orders."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

from ippfax.load.documents import Document, rule_breakers

T = TypeVar("T")

MAX_SENDERS = 10_000
MAX_JOBS = 1_000_000
MAX_SECONDS = 7 * 86400


class Conduct(StrEnum):
    ORDINARY = "ordinary"
    STALL = "stall"  # falls silent in mid-document, and keeps the connection
    DISCONNECT = "disconnect"
    VIOLATE = "violate"


@dataclass(frozen=True, slots=True)
class Order:
    """One job. It is `due` that many seconds into the run, or else when a sender is free.

    `length` bytes of the document are sent.
    """

    number: int
    due: float | None
    conduct: Conduct
    document: Document
    length: int


@dataclass(frozen=True, slots=True)
class Plan:
    """`mix` pairs documents with weights. `rate` is in jobs a second and `line_speed` in kbit/s.

    No job starts after `seconds`, and nothing is waited for longer than `patience`.
    """

    mix: Sequence[tuple[Document, float]]
    senders: int = 4
    jobs: int = 20
    rate: float | None = None
    line_speed: float | None = None
    upload_seconds: float | None = None
    stall: float = 0
    disconnect: float = 0
    violate: float = 0
    seed: int = 1
    seconds: float = 300
    patience: float = 120

    def __post_init__(self) -> None:
        if round(self.stall + self.disconnect + self.violate, 9) > 1:
            raise ValueError("the shares that stall, disconnect and violate add up to more than 1")
        if (self.stall or self.disconnect) and all(document.rule for document, _ in self.mix):
            raise ValueError("senders that stall or disconnect need a valid document in the mix")

    def bytes_per_second(self, document: Document) -> float | None:
        line = self.line_speed and self.line_speed * 1000 / 8
        spread = self.upload_seconds and len(document.data) / self.upload_seconds
        return min(filter(None, (line, spread)), default=None)

    def orders(self) -> Iterator[Order]:
        """What takes time to make is made before this returns."""
        dice = random.Random(self.seed)
        shares = {
            Conduct.STALL: self.stall,
            Conduct.DISCONNECT: self.disconnect,
            Conduct.VIOLATE: self.violate,
        }
        conducts = _apportion([*shares.items(), (Conduct.ORDINARY, 1 - sum(shares.values()))], self.jobs)
        dice.shuffle(conducts)
        valid = [(document, weight) for document, weight in self.mix if not document.rule]
        broken = [(document, 1.0) for document in rule_breakers(self.seed)] if self.violate else []
        sources = {Conduct.ORDINARY: self.mix, Conduct.VIOLATE: broken}
        piles = {each: _apportion(sources.get(each, valid), conducts.count(each)) for each in Conduct}
        for pile in piles.values():
            dice.shuffle(pile)

        def deal() -> Iterator[Order]:
            due = 0.0
            for number, conduct in enumerate(conducts, 1):
                document = piles[conduct].pop()
                part = 1 if conduct in sources else dice.uniform(0.1, 0.9)
                yield Order(
                    number, due if self.rate else None, conduct, document, int(part * len(document.data))
                )
                due += dice.expovariate(self.rate or 1)

        return deal()


def _apportion(weighted: Sequence[tuple[T, float]], count: int) -> list[T]:
    """Shares are dealt, not drawn, so that a short run has them too."""
    total, running, dealt = sum(weight for _, weight in weighted), 0.0, list[T]()
    for item, weight in weighted:
        running += weight
        dealt += [item] * (round(count * running / total) - len(dealt))
    return dealt
