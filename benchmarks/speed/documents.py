"""The standard documents: A4 scans, the same at every run. A file that exists is not made again.

A few pictures are coded once and used in turn, but each use is an object of its own, which nobody can cache.
"""

from functools import cache
from itertools import cycle, islice

import numpy as np
from PIL import Image, ImageChops

from ippfax.load.samples import BAND_ROWS, DPI, HEIGHT, WIDTH, text_page
from tests.support import jbig2
from tests.support.documents import Document, band, draw, g4, jpeg

A4 = (WIDTH * 72 / DPI, HEIGHT * 72 / DPI)
DISTINCT_PAGES = 2
QUALITY = 75
SCANNER_SIZE = (1728, 2376)


@cache
def scan(number, dpi):
    """A letter whose strokes have the ragged edges that a scanner leaves."""
    size = (WIDTH * dpi // DPI, HEIGHT * dpi // DPI)
    soft = text_page(number).convert("L").resize(SCANNER_SIZE, Image.Resampling.BOX)
    grain = np.random.default_rng(number).integers(1, 256, SCANNER_SIZE[::-1], np.uint8)
    scanned = Image.fromarray(np.asarray(soft) >= grain).convert("L").resize(size, Image.Resampling.BILINEAR)
    return scanned.point(lambda level: 255 * (level > 127), "1")


def mottle(number, dpi, cell_inches, darkest, lightest):
    """Smooth colour that changes from pixel to pixel, so that no run-length coder has an easy time."""
    cells = [round(side / DPI / cell_inches) for side in (HEIGHT, WIDTH)]
    colors = np.random.default_rng(number).integers(darkest, lightest, (*cells, 3), np.uint8)
    return Image.fromarray(colors).resize((WIDTH * dpi // DPI, HEIGHT * dpi // DPI), Image.Resampling.BICUBIC)


def color_scan(number, dpi):
    return ImageChops.multiply(mottle(number, dpi, 50 / dpi, 150, 256), scan(number, dpi).convert("RGB"))


def coded(picture):
    return g4(picture) if picture.mode == "1" else jpeg(picture, quality=QUALITY)


def in_bands(picture, rows):
    tops = range(0, picture.height, rows)
    strips = (picture.crop((0, top, picture.width, min(top + rows, picture.height))) for top in tops)
    return [(strip, coded(strip)) for strip in strips]


def scans(picture_of, dpi, pages, band_rows=None):
    pictures = [picture_of(number + 1, dpi) for number in range(min(pages, DISTINCT_PAGES))]
    document = Document()
    for strips in islice(cycle(in_bands(each, band_rows or each.height) for each in pictures), pages):
        images, content, below = [document.image(*strip) for strip in strips], "", pictures[0].height
        for image in images:
            below -= image.body["Height"]
            content += draw(image, 0, below * 72 / dpi, dpi) + (band(below * 72 / dpi) if below else "")
        document.page(*A4, content, *images)
    return document


def jbig2_scans(dpi, pages):
    pictures = [scan(number + 1, dpi) for number in range(DISTINCT_PAGES)]
    document = Document()
    for picture, data in islice(cycle((each, jbig2.encode_page(each)) for each in pictures), pages):
        jbig2.add_page(document, picture, data, dpi=dpi)
    return document


def layered(pages):
    """A background, and ink that is painted through a mask of twice the resolution."""
    document = Document()
    for number in range(1, pages + 1):
        text = scan(number % DISTINCT_PAGES + 1, 2 * DPI)
        paper, ink = mottle(number, DPI, 1 / 7, 150, 256), mottle(number, DPI, 4, 0, 120)
        mask = document.image(text, stencil=True)
        layers = [document.image(paper, coded(paper)), document.image(ink, coded(ink), Mask=mask.ref)]
        document.page(*A4, "".join(draw(layer) for layer in layers), mask, *layers)
    return document


STANDARD = {
    "g4-600dpi-24p": lambda: scans(scan, 600, 24),
    "g4-300dpi-banded-48p": lambda: scans(scan, 300, 48, BAND_ROWS),
    "jbig2-600dpi-8p": lambda: jbig2_scans(600, 8),
    "jpeg-300dpi-banded-8p": lambda: scans(color_scan, 300, 8, BAND_ROWS),
    "layered-600dpi-4p": lambda: layered(4),
    "jpeg-1200dpi-unbanded-1p": lambda: scans(color_scan, 1200, 1),
}


def standard_folder(folder):
    for name, make in STANDARD.items():
        _kept(folder / f"{name}.pdf", make)
    return folder


def long_document(folder, pages):
    return _kept(folder / f"g4-300dpi-banded-{pages}p.pdf", lambda: scans(scan, 300, pages, 4 * BAND_ROWS))


def _kept(path, make):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_bytes(bytes(make()))
        draft.replace(path)
    return path
