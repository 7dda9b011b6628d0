"""What simulated senders send. Each document knows what a correct receiver makes of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from PIL import Image

from ippfax.load.samples import WIDTH, fax, photo_page, text_page
from pdfis import DocumentError, Rule, open_reader

SLIP_ROWS = 512
CHECK_BYTES = 256 << 10


@dataclass(frozen=True, slots=True)
class Document:
    """With a `rule` it must be refused, and `pages` is the most that can be whole before the fault."""

    name: str
    data: bytes = field(repr=False)
    pages: int
    rule: Rule | None = None


BUILT_IN: dict[str, Callable[[int], list[Image.Image]]] = {
    "slip": lambda seed: [text_page(1, seed).crop((0, 0, WIDTH, SLIP_ROWS))],
    "text": lambda seed: [text_page(1, seed)],
    "report": lambda seed: [text_page(number, seed) for number in (1, 2, 3)],
    "photo": lambda seed: [photo_page(1, seed)],
    "mixed": lambda seed: [text_page(1, seed), photo_page(2, seed)],
}


def built_in(name: str, seed: int = 0) -> Document:
    pages = BUILT_IN[name](seed)
    return Document(name, fax(pages), len(pages))


def from_file(path: Path) -> Document:
    """The file as it is. Reading it here tells what to expect. Raises OSError."""
    data = path.read_bytes()
    with open_reader() as reader, suppress(DocumentError):  # it is in the report
        for start in range(0, len(data) + 1, CHECK_BYTES):
            reader.feed(data[start : start + CHECK_BYTES])
            if start + CHECK_BYTES > len(data):
                reader.finish()
            for _ in reader.events():
                pass
    rule = next((violation.rule for violation in reader.report.violations if violation.fatal), None)
    return Document(str(path), data, reader.report.pages, rule)


def rule_breakers(seed: int = 0) -> list[Document]:
    """A slip with its last band spoilt. The rule follows from the damage: no reader is asked."""
    good = built_in("slip", seed).data
    middle = good.rindex(b"/CCITTFaxDecode")
    before, after = good[:middle], good[middle:]
    coded = good.index(b"stream\n", middle) + len(b"stream\n")
    spoilt = {
        Rule.TRUNCATED: before,
        Rule.PROHIBITED_CONTENT: before + after.replace(b"/CCITTFaxDecode", b"/LZWDecode     ", 1),
        Rule.IMAGE_DAMAGED: good[:coded] + bytes(16) + good[coded + 16 :],
        Rule.INCREMENTAL_UPDATE: good + b"9999 0 obj\n<< >>\nendobj\n",
        Rule.FORMAT_NOT_SUPPORTED: b"This is a plain note, not a fax.\n" * 100,
    }
    return [Document(f"breaks {rule}", data, 1, rule) for rule, data in spoilt.items()]
