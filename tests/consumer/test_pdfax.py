"""PDFax: resources first, plain names, its own cache rules, Flate and more colour spaces."""

import subprocess
import zlib

import numpy as np
import pytest
from PIL import Image

from pdfis.security.encryption import PasswordEncryption, lock
from pdfis.syntax.values import Ref
from pdfis.syntax.writer import serialize
from tests.support.documents import Document, blocks, dictionary, g4, photo
from tests.support.reading import RGB, read, read_every_way
from tests.support.tools import need

PICTURE = blocks(100, 50)
WHITE = "/WhitePoint [0.9505 1 1.089]"
CAL_GRAY = f"[/CalGray << {WHITE} /Gamma 2.2 >>]"
SRGB_MATRIX = "[0.4124 0.2126 0.0193 0.3576 0.7152 0.1192 0.1805 0.0722 0.9505]"
CAL_RGB = f"[/CalRGB << {WHITE} /Gamma [2.2 2.2 2.2] /Matrix {SRGB_MATRIX} >>]"


class Pdfax(Document):
    def __init__(self, memory=0):
        super().__init__()
        self.header.body = {"PDFax": f"[31 0 31 {memory}]"}
        self.objects = [self.header, self.catalog, self.tree]
        del self.trailer["Info"]

    def picture(self, picture=PICTURE, data=None, **keys):
        return self.image(picture, data, **{"Intent": None, "ColorSpace": CAL_GRAY, **keys})

    def flate(self, samples, space, bits=8, **keys):
        keys = {"Filter": "/FlateDecode", "ColorSpace": space, "BitsPerComponent": bits, **keys}
        return self.picture(photo(100, 50), zlib.compress(samples), **keys)

    def sheet(self, image, *objects, spaces=None, **keys):
        """Adds a page that draws `image`; returns its content stream."""
        content = self.new({}, b"/Scan BMC q 24 0 0 12 0 0 cm /Picture Do Q EMC /Any <<>> DP")
        resources = self.new({"XObject": dictionary({"Picture": image.ref}), "ColorSpace": spaces})
        body = {"Type": "/Page", "Parent": self.tree.ref, "MediaBox": "[0 0 24 12]"}
        self.pages.append(self.new(body | {"Resources": resources.ref, "Contents": content.ref, **keys}))
        self.objects[-2:-2] = [self.pages[-1], resources, content, *objects]
        return content


def assert_prints(document, pages=1, **policy):
    outcome = read_every_way(document, **policy)
    assert (outcome.report.format, outcome.rules) == ("pdfax", [])
    assert [page.tobytes() for page in outcome.pages] == [PICTURE.tobytes()] * pages


def test_names_come_from_the_resources():
    document = Pdfax()
    space = document.new(CAL_GRAY)
    image = document.picture(ColorSpace="/Paper")
    document.sheet(image, image, space, spaces=dictionary({"Paper": space.ref}))
    assert_prints(document)


def test_content_may_be_compressed():
    document = Pdfax()
    content = document.sheet(image := document.picture(), image)
    content.body["Filter"], content.data = "/FlateDecode", zlib.compress(content.data)
    assert_prints(document)
    content.data = zlib.compress(bytes(5 << 20))
    assert read(document).rules == ["limit-exceeded"]
    content.data = content.data[:20]
    assert read(document).rules == ["syntax"]


@pytest.mark.parametrize(
    "coded", [zlib.compress(bytes(100_000)), zlib.compress(b"") + bytes(100_000)], ids=len
)
def test_repeated_content_counts_inflated_or_as_sent(coded):
    document = Pdfax()
    content = document.sheet(image := document.picture(), image)
    content.body["Filter"], content.data = "/FlateDecode", coded
    document.pages[0].body["Contents"] = f"[{f'{content.ref} ' * 100}]"
    assert read(document).rules == ["limit-exceeded"]


def test_hold_and_release():
    document = Pdfax()
    document.sheet(logo := document.picture(PDFax_cache=""), logo)
    document.sheet(logo, PDFax_cache="[999 0 R]")
    assert_prints(document, pages=2)
    document.sheet(logo, PDFax_cache=f"[{logo.ref}]")
    outcome = read_every_way(document)
    assert (len(outcome.pages), outcome.rules) == (2, ["object-expired"])


def test_an_image_that_is_not_held_ends_with_its_page():
    document = Pdfax()
    document.sheet(image := document.picture(), image)
    document.sheet(image)
    assert read_every_way(document).rules == ["object-expired"]


@pytest.mark.parametrize(
    ("memory", "rules"), [(0, ["cache-exceeded"]), (1 << 20, []), (1 << 30, ["limit-exceeded"])]
)
def test_each_page_must_fit_two_megabytes_plus_memory(memory, rules):
    document = Pdfax(memory)
    for _ in range(3):
        document.sheet(image := document.picture(data=g4(PICTURE) + bytes(5 << 19)), image)
    assert read(document).rules == rules


def test_the_crop_box_is_the_page():
    document = Pdfax()
    document.sheet(image := document.picture(), image, MediaBox="[-9 -9 99 99]", CropBox="[0 0 24 12]")
    assert_prints(document)


def test_pixels_must_be_square():
    document = Pdfax()
    document.sheet(image := document.picture(blocks(100, 25)), image)
    assert read(document).rules == ["resolution"]


def test_keys_that_only_pdfax_prohibits():
    document = Pdfax()
    document.sheet(image := document.picture(), image)
    document.objects[2].body["ProcSet"] = "[/PDF /ImageB]"
    assert_prints(document)
    document.objects[2].body["ProcSet"] = "[/PDF /Text]"
    document.objects.insert(1, document.new({"Trapped": "/False"}))
    assert read(document).rules == ["prohibited-key"] * 2


def test_flate_with_a_predictor():
    document, samples = Pdfax(), np.asarray(photo(100, 50)).reshape(50, 300)
    rows = np.hstack([np.full((50, 1), 2, np.uint8), np.diff(samples, axis=0, prepend=np.uint8(0))])
    parameters = "<< /Predictor 12 /Colors 3 /Columns 100 >>"
    profile = document.new({"N": 3, "Filter": "/FlateDecode"}, zlib.compress(document.rgb.data))
    image = document.flate(rows.tobytes(), f"[/ICCBased {profile.ref}]", DecodeParms=parameters)
    document.sheet(image, profile, image)
    assert read_every_way(document, RGB).pages[0].tobytes() == samples.tobytes()


@pytest.mark.parametrize("space", ["CalGray", "CalRGB", "Lab", "Indexed", "Indexed stream"])
def test_colours_agree_with_ghostscript(space, tmp_path):
    document, samples = Pdfax(), np.asarray(photo(100, 50))
    palette = document.new({"Filter": "/FlateDecode"}, zlib.compress(samples[0, ::6].tobytes()))
    data, written, bits = {
        "CalGray": (samples[..., 0].tobytes(), CAL_GRAY, 8),
        "CalRGB": (samples.tobytes(), CAL_RGB, 8),
        "Lab": ((samples // 4 + 96).tobytes(), f"[/Lab << {WHITE} /Range [-128 127 -128 127] >>]", 8),
        "Indexed": (
            b"\x11" * 1250 + b"\xcc" * 1250,
            f"[/Indexed {CAL_RGB} 15 <{samples[0, :16].tobytes().hex()}>]",
            4,
        ),
        "Indexed stream": (b"\x22" * 1250 + b"\xff" * 1250, f"[/Indexed {CAL_RGB} 15 {palette.ref}]", 4),
    }[space]
    document.sheet(image := document.flate(data, written, bits), palette, image)
    (tmp_path / "fax.pdf").write_bytes(bytes(document))
    subprocess.run(
        [need("gs"), "-q", "-r300", "-sDEVICE=ppmraw", "-o", "page.ppm", "fax.pdf"], cwd=tmp_path, check=True
    )
    theirs = np.asarray(Image.open(tmp_path / "page.ppm"), int)[:50, :100]
    assert np.abs(np.asarray(read(document, RGB).pages[0], int) - theirs).mean() < 4


def test_the_key_of_an_encrypted_document_comes_from_its_trailer():
    document = Pdfax()
    content = document.sheet(image := document.picture(), image)
    encrypt, cipher = lock(PasswordEncryption("secret"), bytes.fromhex("0123456789abcdef" * 2))
    document.objects.insert(1, dictionary_object := document.new(serialize(encrypt).decode("latin-1")))
    document.trailer["Encrypt"] = dictionary_object.ref
    for each in (content, image):
        each.data = cipher.stream(Ref(each.number))(each.data)
    assert_prints(document, passwords=("secret",))
    assert read(document).rules == ["password-required"]
    assert read(bytes(document)[:-40]).rules == ["truncated"]
