"""Sample depths, Decode and colour spaces. CIE colours are compared with Poppler's and Ghostscript's."""

import subprocess

import numpy as np
import pikepdf
import pytest
from PIL import Image

from pdfis.render.scene import Calibrated, Direct, Indexed, Lab
from pdfis.violations import Rule
from tests.support.documents import photo
from tests.support.rows import refusal
from tests.support.scenes import alone, coded, raw
from tests.support.tools import need

D50, D65 = (0.9642, 1.0, 0.8249), (0.9505, 1.0, 1.089)
PRIMARIES = (0.4497, 0.2446, 0.0252, 0.3163, 0.672, 0.1412, 0.1845, 0.0833, 0.9227)
CAL_RGB = f"/WhitePoint [0.9505 1 1.089] /Gamma [1.8 2 2.2] /Matrix [{' '.join(map(str, PRIMARIES))}]"


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
@pytest.mark.parametrize("shape", [(9, 13), (9, 13, 3)])
@pytest.mark.parametrize("decode", [(0, 1), (1, 0), (0.2, 1.5)])
def test_depths_and_decode(bits, shape, decode):
    samples = np.random.default_rng(bits).integers(0, 1 << bits, shape)
    want = 255 * np.clip(decode[0] + (decode[1] - decode[0]) * samples / ((1 << bits) - 1), 0, 1)
    image = raw(samples, bits, decode=decode * (3 if len(shape) == 3 else 1))
    assert np.abs(alone(image, "rgb") - np.atleast_3d(want)).max() < 2
    assert np.abs(alone(image) - (want @ [0.299, 0.587, 0.114] if len(shape) == 3 else want)).max() < 2.5


def test_each_jpeg_component_has_its_own_decode():
    picture = photo(64, 48)
    want = np.abs(np.asarray(picture) - np.array([255, 0, 0]))
    image = coded(picture, decode=(1, 0, 0, 1, 0, 1))
    assert np.abs(alone(image, "rgb") - want).mean() < 3
    assert np.abs(alone(image) - want @ [0.299, 0.587, 0.114]).mean() < 3


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_indexed_colours_and_indexes_past_the_palette(bits):
    palette = np.array([[250, 0, 10], [0, 90, 200], [7, 7, 7]], np.uint8)
    samples = np.arange(1 << bits)[None]
    found = alone(raw(samples, bits, color_space=Indexed(Direct(3), palette.tobytes())), "rgb")
    assert (found == palette[np.minimum(samples, 2)]).all()


@pytest.mark.parametrize(
    "base", [Direct(1), Calibrated(D65, (1.4,)), Calibrated(D65, (1.8, 2, 2.2), PRIMARIES), Lab(D50)]
)
def test_a_palette_gives_the_colours_of_its_base(base):
    colors = np.random.default_rng(0).integers(0, 256, (1, 256, base.components), np.uint8)
    indexed = raw([np.arange(256)], color_space=Indexed(base, colors.tobytes()))
    assert (alone(indexed, "rgb") == alone(raw(colors, color_space=base), "rgb")).all()


@pytest.mark.parametrize("white", [D50, D65])
def test_lab_white_is_paper_white(white):
    image = raw([[[255, 128, 128], [0, 128, 128]]], color_space=Lab(white, (-128, 127, -128, 127)))
    assert alone(image, "rgb").tolist() == [[[255] * 3, [0] * 3]]


@pytest.mark.parametrize(
    ("peer", "space", "source"),
    [
        ("gs", Calibrated(D65, (1.5,)), "/CalGray << /WhitePoint [0.9505 1 1.089] /Gamma 1.5 >>"),
        ("pdftoppm", Calibrated(D65, (1.8, 2, 2.2), PRIMARIES), f"/CalRGB << {CAL_RGB} >>"),
        ("pdftoppm", Lab(D65), "/Lab << /WhitePoint [0.9505 1 1.089] >>"),
        (
            "gs",
            Lab(D50, (-128, 127, -128, 127)),
            "/Lab << /WhitePoint [0.9642 1 0.8249] /Range [-128 127 -128 127] >>",
        ),
    ],
    ids=["CalGray", "CalRGB", "Lab D65", "Lab D50"],
)
def test_cie_colours_match_a_peer(peer, space, source, tmp_path):
    samples = (
        np.random.default_rng(1)
        .integers(60, 200, (8, 8, space.components), np.uint8)
        .repeat(8, 0)
        .repeat(8, 1)
    )
    with pikepdf.new() as pdf:
        keys = f"<< /Subtype /Image /Width 64 /Height 64 /BitsPerComponent 8 /ColorSpace [{source}] >>"
        page = pdf.add_blank_page(page_size=(64, 64))
        page.Resources.XObject = {
            "/I": pdf.make_stream(samples.tobytes(), pikepdf.Object.parse(keys.encode()))
        }
        page.Contents = pdf.make_stream(b"64 0 0 64 0 0 cm /I Do")
        pdf.save(tmp_path / "in.pdf")
    arguments = {"pdftoppm": "-r 72 -singlefile in.pdf out", "gs": "-sDEVICE=ppmraw -r72 -o out.ppm in.pdf"}[
        peer
    ]
    subprocess.run([need(peer), *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    error = np.abs(
        alone(raw(samples, color_space=space), "rgb") - np.asarray(Image.open(tmp_path / "out.ppm"))
    )
    assert error[4::8, 4::8].mean() < 2


@pytest.mark.parametrize("color", ["rgb", None])
@pytest.mark.parametrize(
    "fields",
    [
        {"decode": (0, 1, 0)},
        {"decode": (0, float("inf"))},
        {"mask": (0, 1, 2, 3)},
        {"color_space": None},
        {"color_space": Indexed(Direct(3), b"")},
        {"color_space": Calibrated(D65, (-1,))},
        {"color_space": Indexed(Lab((0, 0, 0)), bytes(3))},
    ],
)
def test_unusable_colour_parameters(fields, color):
    found = refusal(alone, raw([[1]], number=5, **fields), color)
    assert (found.rule, found.object) == (Rule.IMAGE_DAMAGED, 5)
