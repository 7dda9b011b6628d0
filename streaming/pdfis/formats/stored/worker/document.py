"""What the child needs of a format, and the one way in which decoded rows leave it."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Protocol

from pdfis.formats.pages import Page
from pdfis.violations import Violation


class Document(Protocol):
    format: str
    encrypted: bool
    page_count: int

    def page(self, index: int) -> Page:
        """Its images' data may be made only as it is read, and is read once."""

    def notices(self, index: int) -> Iterable[Violation]:
        """The page's notices. Those about the whole file come with the first page."""


def deflated(slabs: Iterable[bytes]) -> Iterator[bytes]:
    """Rows as `Flate()` data, which keeps a page of text small in the scratch folder."""
    coder = zlib.compressobj(zlib.Z_BEST_SPEED)
    yield from map(coder.compress, slabs)
    yield coder.flush()
