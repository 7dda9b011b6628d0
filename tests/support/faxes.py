"""Makes documents with the product's producer and command line, and looks at them with several readers."""

import io
import subprocess

import numpy as np
import pikepdf
from click.testing import CliRunner
from PIL import Image

import pdfis
from ippfax.cli.main import main
from pdfis.events import PageStarted, Rows
from pdfis.options import Output, Policy
from pdfis.producer import Picture, Producer
from tests.support.tools import need

MODES = {"bilevel": "1", "gray": "L", "rgb": "RGB"}


def produce(*pages, **options):
    """A page is a Pillow image at 300 dpi, or a list of `Picture`."""
    producer = Producer(**options)
    listed = (page if isinstance(page, list) else [Picture(page)] for page in pages)
    return b"".join(chunk for page in listed for chunk in producer.page(*page)) + producer.finish()


def receive(document, dpi=300, color="bilevel", strict=True, **policy):
    """The consumer's report and pages."""
    pages = []
    with pdfis.Consumer(Output(dpi, color), Policy(strict=strict, **policy)) as consumer:
        consumer.feed(document)
        consumer.finish()
        for event in consumer.events():
            if isinstance(event, PageStarted):
                pages.append(((event.width, event.height), bytearray()))
            elif isinstance(event, Rows):
                pages[-1][1].extend(event.data)
    return consumer.report, [Image.frombytes(MODES[color], size, rows) for size, rows in pages]


def images_in(document, password=""):
    """Every image object's dictionary and coded data, as qpdf reads them."""
    with pikepdf.open(io.BytesIO(document), password=password) as pdf:
        streams = [each for each in pdf.objects if isinstance(each, pikepdf.Stream) and "/Width" in each]
        return [(int(s.Width), int(s.Height), str(s.Filter), s.read_raw_bytes()) for s in streams]


def qpdf_check(path, *options):
    run = subprocess.run([need("qpdf"), "--check", *options, path], capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def poppler(path, dpi, page=1):
    return _first_image(need("pdftoppm"), "-r", dpi, "-f", page, "-l", page, "-cropbox", path)


def mupdf(path, dpi, page=1):
    return _first_image(need("mutool"), "draw", "-q", "-r", dpi, "-F", "ppm", "-o", "-", path, page)


def _first_image(*command):
    run = subprocess.run(list(map(str, command)), capture_output=True, check=True)
    assert not run.stderr.replace(b"warning: ICC support is not available\n", b"")  # Debian's MuPDF
    return Image.open(io.BytesIO(run.stdout))


def difference(a, b, size=(48, 48)):
    """The mean distance between two pictures, out of 255, seen from afar."""
    a, b = (np.asarray(each.convert("RGB").resize(size, Image.Resampling.BOX), float) for each in (a, b))
    return np.abs(a - b).mean()


def same(a, b):
    return a.size == b.size and np.array_equal(a.convert("L"), b.convert("L"))


def ippfax(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
