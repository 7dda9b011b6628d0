"""What is measured: a document, and the raster that every contender must make of it."""

from dataclasses import dataclass
from pathlib import Path

import pikepdf

RASTERS = {
    "g4-600dpi-24p": [(600, "bilevel")],
    "g4-300dpi-banded-48p": [(600, "bilevel")],
    "jbig2-600dpi-8p": [(600, "bilevel")],
    "jpeg-300dpi-banded-8p": [(300, "rgb"), (600, "bilevel")],
    "layered-600dpi-4p": [(600, "rgb")],
    "jpeg-1200dpi-unbanded-1p": [(600, "rgb")],
}
OTHER_RASTERS = [(300, "rgb"), (600, "bilevel")]


@dataclass(frozen=True)
class Case:
    path: Path
    pages: int
    dpi: int
    color: str

    @property
    def output(self):
        return f"{self.dpi} dpi {self.color}"


def cases_in(folder):
    """The standard documents in their usual order, then every other PDF."""
    standard = [path for name in RASTERS if (path := folder / f"{name}.pdf").exists()]
    for path in standard + sorted(set(folder.glob("*.pdf")) - set(standard)):
        with pikepdf.open(path) as pdf:
            pages = len(pdf.pages)
        yield from (Case(path, pages, *raster) for raster in RASTERS.get(path.stem, OTHER_RASTERS))
