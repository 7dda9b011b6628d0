"""Scaling against Pillow and exact arithmetic, and what must survive it."""

import numpy as np
import pytest
from PIL import Image, ImageDraw

from pdfis.options import ColorMode
from tests.support.documents import blocks, photo
from tests.support.scenes import alone, coded, put, raw, render, render_bands, stencil


def gray_of(found):
    return found[..., 0] if found.ndim == 3 else found


def weights(source, size):
    """The matrix that takes `source` samples to `size`: by area downwards, linear upwards."""
    if size < source:
        edges = np.arange(size + 1)[:, None] * source / size
        return np.diff(np.clip(edges - np.arange(source), 0, 1), axis=0) * size / source
    centres = np.clip((np.arange(size) + 0.5) * source / size - 0.5, 0, source - 1)
    return np.clip(1 - np.abs(centres[:, None] - np.arange(source)), 0, 1)


@pytest.mark.parametrize("color", ColorMode)
@pytest.mark.parametrize("factors", [(1, 1), (2, 2), (3, 6), (8, 1), (11, 3)])
def test_bilevel_at_whole_multiples_is_exact(color, factors):
    picture = blocks(77, 31)
    want = np.asarray(picture).repeat(factors[0], 1).repeat(factors[1], 0) * 255
    assert (gray_of(alone(coded(picture), color, want.shape[::-1])) == want).all()


@pytest.mark.parametrize("seed", range(60))
def test_tones_match_exact_arithmetic(seed):
    chance = np.random.default_rng(seed)
    samples = chance.integers(0, 256, (*chance.integers(1, 90, 2), 3), np.uint8)
    rows, columns = samples.shape[:2]
    height, width = (int(chance.choice([n, 2 * n, chance.integers(1, 200)])) for n in (rows, columns))
    want = np.einsum("yr,rck,xc->yxk", weights(rows, height), samples, weights(columns, width), optimize=True)
    assert np.abs(alone(raw(samples), "rgb", (width, height)) - want).max() <= 2.5
    assert np.abs(alone(raw(samples[..., 0]), "gray", (width, height)) - want[..., 0]).max() <= 2.5


@pytest.mark.parametrize("size", [(400, 300), (200, 150), (130, 80), (50, 37), (800, 600)])
@pytest.mark.parametrize(("color", "mode"), [("rgb", "RGB"), ("gray", "L")])
def test_jpeg_matches_pillow_at_every_scale(size, color, mode):
    picture = photo(400, 300)
    want = np.asarray(picture.convert(mode).resize(size, Image.Resampling.BILINEAR))
    assert np.abs(alone(coded(picture), color, size) - want).mean() < 2


@pytest.mark.parametrize("color", ColorMode)
@pytest.mark.parametrize("seed", range(30))
def test_an_image_off_the_page_is_cropped_not_moved(color, seed):
    chance = np.random.default_rng(seed)
    bilevel = seed % 2 or color is ColorMode.BILEVEL  # a halftone belongs to the sheet, not the image
    image = raw(chance.random((40, 50)) > 0.5 if bilevel else chance.integers(0, 256, (40, 50, 3)))
    smallest = 50 if color is ColorMode.BILEVEL else 20
    width, height = [(50, 40), (100, 80), chance.integers(smallest, 170, 2).tolist()][seed % 3]
    left, top = chance.integers(0, 9, 2).tolist()
    found = render((width - 11, height - 10), [put(image, -left, -top, width, height)], color)
    assert (found == alone(image, color, (width, height))[top:, left:][: height - 10, : width - 11]).all()


@pytest.mark.parametrize("color", ["bilevel", "gray"])
@pytest.mark.parametrize("size", [593, 582, 559, 406, 334, 319, 300, 203, 200, 100])
@pytest.mark.parametrize("ink", [0, 1])
def test_hairlines_survive_reduction_unbroken(color, size, ink):
    for slant in 0, 13, 30:
        picture = Image.new("1", (600, 60), 1 - ink)
        for x in range(20, 560, 61):
            ImageDraw.Draw(picture).line((x, 0, x + slant, 59), ink)
        upright = alone(raw(picture), color, (size, size // 10))
        level = alone(raw(np.asarray(picture).T), color, (size // 10, size)).T
        for found in upright, level:
            marked = np.abs(found[2:-2] - 255 * (1 - ink)) > 15
            assert ((np.diff(marked.astype(int), axis=1) == 1).sum(axis=1) == 9).all()


@pytest.mark.parametrize("size", [582, 300, 200, 100])
@pytest.mark.parametrize("level", [10, 40, 90, 128, 170, 215, 245])
def test_dithered_tones_survive_reduction(size, level):
    picture = Image.new("L", (600, 600), level).convert("1")
    assert abs(alone(raw(picture), "bilevel", (size, size)).mean() - level) < 13


@pytest.mark.parametrize("size", [(2, 2), (62, 10), (128, 6), (3002, 900)])
def test_bilevel_at_half_size_is_the_mean_of_four(size):
    samples = np.random.default_rng(0).random(size[::-1]) > 0.02
    samples[:, : size[0] // 2] &= np.random.default_rng(1).random((size[1], size[0] // 2)) > 0.5
    want = samples.reshape(size[1] // 2, 2, -1, 2).mean(axis=(1, 3)) * 255
    assert np.abs(alone(raw(samples), "gray", want.shape[::-1]) - want).max() <= 0.5


def test_a_coarse_fax_keeps_its_shape():
    fax = np.ones((98, 204), bool)
    fax[49:, 102:] = False
    found = render((72, 72), [put(raw(fax), 0, 0, 72, 72)], "bilevel", 600)
    assert not found[303:, 303:].any() and found[:300].all() and found[:, :300].all()


@pytest.mark.parametrize("color", ColorMode)
def test_an_image_thinner_than_a_pixel_leaves_a_line(color):
    found = render((20, 20), [put(stencil(np.zeros((1, 9), bool)), 0, 7.1, 20, 0.2)], color)
    assert np.flatnonzero(gray_of(found)[:, 5] == 0).tolist() == [7]


def test_halftones_are_true_and_pure_at_the_ends():
    for level in range(256):
        found = alone(raw([[level]]), "bilevel", (64, 64))
        assert abs(found.mean() - level) < (0.1 if 0 < level < 255 else 1e-9)


def test_halftones_are_even():
    for level in 16, 64, 128, 200:
        found = alone(raw([[level]]), "bilevel", (64, 64))
        assert np.abs(found.reshape(8, 8, 8, 8).mean(axis=(1, 3)) - level).max() < 18


def test_halftones_are_continuous_across_bands_and_tiles():
    samples = np.asarray(photo(150, 100).convert("L"))
    bands = [
        ([put(raw(samples[top:bottom, x : x + 75]), x, top) for x in (0, 75)], bottom)
        for top, bottom in [(0, 13), (13, 70), (70, 100)]
    ]
    assert (render_bands((150, 100), bands, "bilevel") == alone(raw(samples), "bilevel")).all()


@pytest.mark.parametrize("size", [(130, 71), (60, 20)])
def test_native_output_leaves_bilevel_images_bilevel(size):
    placements = [put(raw(np.zeros((10, 10), bool))), put(raw(blocks(100, 50)), 0, 10, *size)]
    found = render_bands((140, 90), [(placements[:1], 10), (placements[1:], None)], "rgb", native=True)
    assert np.unique(found).tolist() == [0, 255]


@pytest.mark.parametrize("size", [(100, 50), (130, 71), (60, 20)])
def test_a_native_page_is_bilevel_only_if_all_of_it_is_known_to_be(size):
    text = [put(raw(blocks(100, 50)), 0, 0, *size), put(stencil(np.zeros((5, 5), bool)), 135, 80)]
    whole = render((140, 90), text, "rgb", native=True)
    banded = render_bands((140, 90), [(text, 88), ([], None)], "rgb", native=True)
    assert (whole.ndim, banded.ndim) == (2, 3) and (whole == banded[..., 0]).all()
    for gray in raw([[99]]), raw([[True]], decode=(0, 0.5)):
        assert render((140, 90), [*text, put(gray)], "rgb", native=True).ndim == 3
