"""Pages as JPEG files for a screen. Rows are reduced as they come, so any page takes little memory."""

import io
import math
from collections.abc import Iterable

from PIL import Image

from pdfis.events import Event, PageEnded, PageStarted, Rows

MAX_PIXELS = 2_200_000  # A4 and Letter at 144 dpi
MAX_SIDE = 16_000
QUALITY = 80


def pictures(events: Iterable[Event], wanted: range, box: int | None) -> dict[int, bytes]:
    """The `wanted` pages of RGB events, by number, each fitting a square of `box` pixels if that is given."""
    found: dict[int, bytes] = {}
    canvas = None
    for event in events:
        if isinstance(event, PageStarted) and event.number in wanted:
            canvas = _Canvas(event)
        elif canvas and isinstance(event, Rows):
            canvas.add(event)
        elif canvas and isinstance(event, PageEnded):
            found[event.number], canvas = canvas.jpeg(box), None
            if event.number == wanted[-1]:
                break
    return found


class _Canvas:
    """Gray, at a quarter of the memory, until the first coloured pixel."""

    def __init__(self, page: PageStarted) -> None:
        self._page = page
        excess = max(
            math.sqrt(page.width * page.height / MAX_PIXELS), max(page.width, page.height) / MAX_SIDE
        )
        self._factor = factor = math.ceil(excess)
        self._picture = Image.new("L", (math.ceil(page.width / factor), math.ceil(page.height / factor)))
        self._waiting = b""
        self._top = 0

    def add(self, rows: Rows) -> None:
        page, data = self._page, self._waiting + rows.data
        count = len(data) // page.stride
        if rows.top + rows.count < page.height:
            count -= count % self._factor
        self._waiting = data[count * page.stride :]
        if not count:
            return
        if self._picture.mode == "L" and not data[::3] == data[1::3] == data[2::3]:
            self._picture = self._picture.convert("RGB")
        strip = Image.frombytes("RGB", (page.width, count), data).reduce(self._factor)
        self._picture.paste(strip, (0, self._top))
        self._top += strip.height

    def jpeg(self, box: int | None) -> bytes:
        picture, file = self._picture, io.BytesIO()
        if box:
            picture.thumbnail((box, box), Image.Resampling.LANCZOS)
        if self._page.rotate:
            picture = picture.rotate(-self._page.rotate, expand=True)
        picture.save(file, "JPEG", quality=QUALITY)
        return file.getvalue()
