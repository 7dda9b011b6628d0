"""The producer's picture of the consumer's cache. It decides without knowing the pages to come.

A cached image cannot stream, so an image is cached only once it repeats or if it looks like a logo.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pdfis.producer.bands import IMAGE_BUDGET, Band, Draw
from pdfis.syntax.values import Ref

MAX_CACHED_IMAGES = 64
MAX_REMEMBERED_IMAGES = 4096
# An image no wider than this share of the page is expected again.
LOGO_WIDTH = 0.5


class Use(NamedTuple):
    """A draw of object `ref`, which has to be written unless the consumer has it."""

    draw: Draw
    ref: Ref
    write: bool
    cached: bool


@dataclass(frozen=True, slots=True)
class PlannedBand:
    """`released` objects go before the band's first draw."""

    released: list[Ref]
    uses: list[Use]
    bottom: float


class CachePlanner:
    def __init__(self, reserve: Callable[[], Ref]) -> None:
        self._reserve = reserve
        self._cached: dict[bytes, Use] = {}  # the least recently used first
        self._seen: dict[bytes, None] = {}

    def page(self, bands: list[Band], width: float) -> list[PlannedBand]:
        """Plans bands whose held images fit the cache."""
        draws = [draw for band in bands for draw in band.draws]
        counts = Counter(draw.key for draw in draws)
        wanted = {
            draw.key
            for draw in draws
            if counts[draw.key] > 1
            or draw.key in self._seen
            or draw.key in self._cached
            or draw.box.right - draw.box.left <= LOGO_WIDTH * width
        }
        self._seen = dict.fromkeys([*self._seen, *counts][-MAX_REMEMBERED_IMAGES:])
        return [self._band(band, wanted) for band in bands]

    def _band(self, band: Band, wanted: set[bytes]) -> PlannedBand:
        held, last = band.held, band.draws[-1]
        if last.key in wanted and sum(held.values()) + last.cost <= IMAGE_BUDGET:
            held[last.key] = last.cost
        released = self._make_room(held, IMAGE_BUDGET - sum(held.values()))
        if last.key in self._cached and last.key not in held:
            released.append(self._cached.pop(last.key).ref)
        uses = [self._use(draw, cache=draw.key in wanted and draw.key in held) for draw in band.draws]
        return PlannedBand(released, uses, band.bottom)

    def _make_room(self, needed: dict[bytes, int], room: int) -> list[Ref]:
        """Releases images that the band does not need until the rest of them fit into `room`."""
        idle = {key: use.draw.cost for key, use in self._cached.items() if key not in needed}
        excess, released = sum(idle.values()) - room, []
        for key, cost in idle.items():
            if excess <= 0 and len(self._cached) <= MAX_CACHED_IMAGES:
                break
            released.append(self._cached.pop(key).ref)
            excess -= cost
        return released

    def _use(self, draw: Draw, cache: bool) -> Use:
        earlier = self._cached.pop(draw.key, None)
        use = Use(draw, earlier.ref if earlier else self._reserve(), write=earlier is None, cached=cache)
        if cache:
            self._cached[draw.key] = use
        return use
