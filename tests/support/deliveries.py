"""Feeds pictures to a sink the way a job does."""

import hashlib
from datetime import UTC, datetime

from ippfax.sinks.base import Receipt, Ticket
from pdfis.events import PageEnded, PageStarted, Rows
from pdfis.options import ColorMode

NOON = datetime(2031, 5, 6, 12, 0, 9, tzinfo=UTC)
MODES = {"1": ColorMode.BILEVEL, "L": ColorMode.GRAY, "RGB": ColorMode.RGB}


def ticket(job_id=1, **fields):
    return Ticket(job_id, **{"uuid": f"uuid-{job_id}", "created": NOON, **fields})


def receipt(pages=1, original=None, **fields):
    data = original.read_bytes() if original else b""
    facts = {"format": "pdfis", "received": NOON, "original": original, **fields}
    return Receipt(hashlib.sha256(data).hexdigest(), len(data), pages, **facts)


def events(picture, number=1, dpi=300, rotate=0, slab_rows=37):
    """The events of a page that is exactly the picture."""
    page = PageStarted(number, picture.width, picture.height, dpi, MODES[picture.mode], rotate)
    data = bytearray(picture.tobytes())
    if picture.mode == "1":
        white = (1 << -picture.width % 8) - 1
        data[page.stride - 1 :: page.stride] = bytes(
            last | white for last in data[page.stride - 1 :: page.stride]
        )
    yield page
    for top in range(0, picture.height, slab_rows):
        slab = bytes(data[top * page.stride : (top + slab_rows) * page.stride])
        yield Rows(top, len(slab) // page.stride, slab)
    yield PageEnded(number)


def feed(sink, *pictures, **options):
    for number, picture in enumerate(pictures, 1):
        for event in events(picture, number, **options):
            sink.take(event)


def feed_half(sink, picture):
    """Starts a page and leaves it unfinished. Returns the number of rows written."""
    started, *slabs, _ = events(picture)
    for event in (started, *slabs[: len(slabs) // 2]):
        sink.take(event)
    return slabs[len(slabs) // 2].top


def deliver(sink, *pictures, original=None, **options):
    """One whole attempt. Returns the sink."""
    try:
        sink.start_job()
        feed(sink, *pictures[sink.progress.pages :], **options)
        sink.end_job(receipt(len(pictures), original))
    except BaseException:
        sink.abort()
        raise
    return sink


def same(pictures, expected):
    def pixels(some):
        return [(each.mode, each.size, each.tobytes()) for each in some]

    return pixels(pictures) == pixels(expected)
