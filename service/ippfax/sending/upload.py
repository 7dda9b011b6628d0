"""A document made on a thread of its own, one piece ahead of the network."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from ippfax.sending.document import Document


class Upload:
    """Entering makes the first piece, so a file that cannot be read fails before a job exists."""

    def __init__(self, document: Document, on_progress: Callable[[str], None]) -> None:
        self._document, self._on_progress = document, on_progress
        self._chunks = document.chunks()
        self._thread = ThreadPoolExecutor(1, "produce")

    async def __aenter__(self) -> Self:
        self._ahead = self._thread.submit(self._next)
        try:
            await asyncio.wrap_future(self._ahead)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        # Queued behind the piece in hand: a running generator cannot be closed.
        closed = self._thread.submit(self._chunks.close)
        self._thread.shutdown(wait=False)
        await asyncio.wrap_future(closed)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while piece := await asyncio.wrap_future(self._ahead):
            self._ahead = self._thread.submit(self._next)
            chunk, progress = piece
            yield chunk
            if progress:
                self._on_progress(progress)

    def _next(self) -> tuple[bytes, str | None] | None:
        document = self._document
        before = (document.pages, document.size >> 20)
        if (chunk := next(self._chunks, None)) is None:
            return None
        amount = f"{document.size / 1000:,.0f} kB"
        if document.pages > before[0]:
            return chunk, f"sent page {document.pages} ({amount} so far)"
        return chunk, f"sent {amount}" if document.verbatim and document.size >> 20 > before[1] else None
