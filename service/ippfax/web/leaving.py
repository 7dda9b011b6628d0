"""Work for a reader who has left is dropped. Changes are always carried through."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from ippfax.access.browsers import SAFE_METHODS

LOOK_SECONDS = 0.5


@contextmanager
def while_wanted(request: web.Request) -> Iterator[None]:
    """Cancels the handler. aiohttp could do so itself, but only for every route, IPP included."""
    loop, handler = asyncio.get_running_loop(), asyncio.current_task()
    timer: asyncio.TimerHandle

    def look() -> None:
        nonlocal timer
        if request.transport:
            timer = loop.call_later(LOOK_SECONDS, look)
        elif handler and request.method in SAFE_METHODS:
            handler.cancel()

    timer = loop.call_later(LOOK_SECONDS, look)
    try:
        yield
    finally:
        timer.cancel()
