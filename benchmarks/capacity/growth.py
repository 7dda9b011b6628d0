"""The service's CPU time for a document, and for one with ten times the pages, bands or objects.

The pictures are tiny, so that bookkeeping dominates and a quadratic term has nowhere to hide.
"""

from benchmarks.capacity.rig import Target, cpu_seconds
from tests.support.documents import Document, band, blocks, draw, g4
from tests.support.service import Service

FACTOR = 10
# Exactly linear work measures 10, give or take the noise of the machine.
TOLERANCE = 1.15
REPEATS = 5
TILE = blocks(96, 8)
WIDTH, HEIGHT = (side * 72 / 300 for side in TILE.size)
ACROSS = 20


def with_pages(count):
    document, data = Document(), g4(TILE)
    for _ in range(count):
        image = document.image(TILE, data)
        document.page(WIDTH, HEIGHT, draw(image), image)
    return bytes(document)


def with_bands(count):
    document, data = Document(), g4(TILE)
    images = [document.image(TILE, data) for _ in range(count)]
    levels = (HEIGHT * below for below in reversed(range(count)))
    content = (draw(image, 0, y) + (band(y) if y else "") for image, y in zip(images, levels, strict=True))
    document.page(WIDTH, HEIGHT * count, "".join(content), *images)
    return bytes(document)


def with_objects(count):
    """One unbanded page of tiles, so all of them are alive at once."""
    document, data, rows = Document(), g4(TILE), -(-count // ACROSS)
    images = [document.image(TILE, data) for _ in range(count)]
    places = ((WIDTH * (at % ACROSS), HEIGHT * (rows - 1 - at // ACROSS)) for at in range(count))
    content = (draw(image, *place) for image, place in zip(images, places, strict=True))
    document.page(WIDTH * ACROSS, HEIGHT * rows, "".join(content), *images)
    return bytes(document)


KINDS = {"pages": (with_pages, 200), "bands": (with_bands, 300), "objects": (with_objects, 400)}


def measure(folder, scale):
    with Service(folder, "--sink", "null:") as service:
        for kind, (make, count) in KINDS.items():
            count = max(1, round(count * scale))
            documents = make(count), make(FACTOR * count)
            rounds = [[_cost(service, document) for document in documents] for _ in range(REPEATS)]
            small, large = sorted(rounds, key=lambda pair: pair[1] / pair[0])[REPEATS // 2]
            note = f"{count:,} in {1000 * small:.0f} ms, {FACTOR * count:,} in {1000 * large:.0f} ms"
            yield Target(f"time at ten times the {kind}", large / small, "<=", FACTOR * TOLERANCE, note)


def _cost(service, document):
    before = cpu_seconds(service)
    reply = service.print(document)
    assert reply.ok, reply.explanation
    service.wait_for_job(reply.job.first("job-id", int))
    return cpu_seconds(service) - before
