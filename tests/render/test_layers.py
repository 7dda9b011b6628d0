"""Layers and masks against a model that paints with numpy."""

import numpy as np
import pytest

from pdfis.options import ColorMode
from pdfis.render import compositor
from tests.support.documents import blocks, photo
from tests.support.scenes import alone, coded, put, raw, render, stencil


def random_layer(chance):
    """An image, its colours, and where it paints."""
    shape = tuple(chance.integers(1, 100, 2))
    white, holes = chance.random(shape) > 0.5, chance.random(shape) > chance.choice([0.03, 0.5, 0.97])
    match chance.integers(7):
        case 0:
            return raw(white), white * 255, np.ones(shape, bool)
        case 1:
            return stencil(holes), white * 0, ~holes
        case 2:
            return stencil(holes, decode=(1, 0)), white * 0, holes
        case 3:
            return raw(white, mask=stencil(holes), decode=(1, 0)), ~white * 255, ~holes
        case 4:
            return raw(white * 255, mask=stencil(holes, decode=(1, 0))), white * 255, holes
        case 5:
            low, high = sorted(chance.integers(0, 2, 2).tolist())
            return raw(white, mask=(low, high)), white * 255, (white < low) | (white > high)
    return raw(np.where(holes, 9, white * 255), mask=(5, 20)), white * 255, ~holes


@pytest.mark.parametrize("color", ColorMode)
@pytest.mark.parametrize("seed", range(30))
def test_random_layers(color, seed, monkeypatch):
    monkeypatch.setattr(compositor, "SLAB_BYTES", 1 + 40 * seed)
    chance, placements, want = np.random.default_rng(seed), [], np.full((400, 400), 255)
    for _ in range(12):
        image, colors, paints = random_layer(chance)
        left, top = chance.integers(-50, 140, 2).tolist()
        placements.append(put(image, left, top))
        want[100 + top :, 100 + left :][: image.height, : image.width][paints] = colors[paints]
    found = render((131, 120), placements, color)
    assert (np.atleast_3d(found) == want[100:220, 100:231, None]).all()


def test_a_fine_mask_on_a_coarse_image_stays_sharp():
    mask, under, over = blocks(200, 120), coded(photo(100, 60, 1)), photo(50, 30, 2)
    found = render(
        mask.size,
        [put(each, 0, 0, *mask.size) for each in (under, coded(over, mask=coded(mask, color_space=None)))],
        "rgb",
    )
    want = np.where(
        np.asarray(mask)[..., None], *(alone(each, "rgb", mask.size) for each in (under, coded(over)))
    )
    assert (found == want).all()


def test_an_enlarged_mask_has_no_soft_edge_and_a_reduced_one_keeps_its_tone():
    mask = blocks(100, 100)
    assert np.unique(alone(stencil(mask), "gray", (237, 251))).tolist() == [0, 255]
    assert np.abs(alone(stencil(mask), "gray", (25, 25)) - np.asarray(mask.convert("L").reduce(4))).max() <= 1


@pytest.mark.parametrize("size", [(8, 8), (29, 21), (3, 3)])
def test_the_key_colour_does_not_bleed(size):
    samples = np.full((8, 8, 3), (0, 255, 0))
    samples[2:6, 2:6] = (200, 0, 200)
    layers = [raw([[0]]), raw(samples, mask=(0, 10, 250, 255, 0, 10))]
    found = render(size, [put(each, 0, 0, *size) for each in layers], "rgb")
    assert not found[..., 1].any() and abs(found[..., 0].mean() - 50) < 2


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_a_colour_key_compares_raw_samples_of_every_component(bits):
    image = raw(
        [[[1, 0, 1], [1, 0, 0], [0, 0, 1], [1, 1, 1]]], bits, mask=(1, 1, 0, 0, 1, 1), decode=(0,) * 6
    )
    assert alone(image).tolist() == [[255, 0, 0, 0]]
