"""What covers under 1% of an image is followed as well as what fills it."""

import numpy as np
import pytest

import seedscv
from partitions import BACKENDS
from scenes import painted, scene_of, small_cell
from seedscv._engines.histogram_bins import LazilyBinnedScene
from seedscv.large import segment_tiled

CELL = small_cell()
COUNT = CELL.size // 130
RAMP = np.indices(CELL.shape)[1]


def with_hot_pixels(image):
    rng = np.random.default_rng(1)
    hot = rng.random(image.shape) < 0.004
    image[hot] = rng.integers(20_000, 65_535, hot.sum())
    return image


def with_border(image, value):
    image[:, -80:] = value
    return image


SCENES = {
    "16-bit": lambda: painted(CELL, [100, 1000, 3000], 8, "u2"),
    "halves alike, far above the ground": lambda: painted(CELL, [100, 30_000, 30_300], 8, "u2"),
    "hot pixels": lambda: with_hot_pixels(painted(CELL, [100, 1000, 1300], 8, "u2")),
    "no-data": lambda: with_border(painted(CELL, [100, 1000, 1300], 8, "f4"), -3e38),
    "saturation": lambda: with_border(painted(CELL, [100, 1000, 1300], 8, "u2"), 65535),
    "no noise": lambda: painted(CELL, [0, 1000, 1010], 0, "i4"),
    "8-bit": lambda: painted(CELL, [10, 180, 220], 2, "u1"),
    "dark on bright": lambda: painted(CELL, [0.9, 0.3, 0.2], 0.004, "f4"),
    "tiny floats": lambda: painted(CELL, [100, 1000, 1300], 8, "f8") * 1e-200,
    "uneven light": lambda: painted(CELL, [100, 20_000, 22_000], 8, "f4") + RAMP,
    "8-bit in uneven light": lambda: (
        painted(CELL, [10, 200, 240], 2, "u1") + np.uint8(RAMP // 3 * (CELL == 0))
    ),
    "tissue on a slide": lambda: painted(
        CELL, [(242, 241, 243), (200, 120, 170), (170, 110, 190)], 2, "u1"
    ),
    "one of 20 bands": lambda: painted(
        CELL, [[100] * 20, [1000] * 20, [1000] * 19 + [1500]], 8, "u2"
    ),
}
GREY = list(SCENES)[:-2]


def mislabelled(labels, truth=CELL):
    """The share of the cell that lies in superpixels which are mostly something else."""
    table = np.zeros((labels.max() + 1, 3))
    np.add.at(table, (labels, truth), 1)
    return (table.argmax(axis=1)[labels] != truth)[truth > 0].mean()


def as_bytes(image):
    return scene_of(np.atleast_3d(image), None, COUNT)


@pytest.mark.parametrize("backend", BACKENDS[:2])
@pytest.mark.parametrize("name", SCENES)
def test_the_edge_inside_a_small_cell_is_followed(name, backend):
    assert (CELL > 0).mean() < 0.01
    assert mislabelled(seedscv.segment(SCENES[name](), COUNT, backend=backend)) < 0.04


@pytest.mark.parametrize("name", SCENES)
def test_each_half_has_bins_of_its_own(name):
    bins = LazilyBinnedScene(as_bytes(SCENES[name]())).bins
    dim, bright = (np.bincount(bins[half == CELL], minlength=bins.max() + 1) for half in (1, 2))
    assert np.minimum(dim / dim.sum(), bright / bright.sum()).sum() < 0.5


@pytest.mark.parametrize("name", ["16-bit", "hot pixels", "no-data", "tissue on a slide"])
@pytest.mark.parametrize("tile", [48, 200])
def test_in_tiles(name, tile):
    assert mislabelled(segment_tiled(SCENES[name](), 11, tile=tile).compute()) < 0.04


def test_in_video():
    segmenter, frame = seedscv.Segmenter(COUNT), SCENES["16-bit"]()
    segmenter(np.roll(frame, 2, axis=1))
    assert mislabelled(segmenter(frame)) < 0.04


@pytest.mark.parametrize("name", GREY)
def test_overlay_shows_it(name):
    shown = seedscv.overlay(SCENES[name](), np.zeros_like(CELL))[:, :-80, 0]
    ground, one, other = (np.median(shown[CELL[:, :-80] == part]) for part in range(3))
    assert min(abs(one - ground), abs(other - one)) >= 30


@pytest.mark.parametrize("radius", [4, 17, 40])
def test_it_need_not_be_in_the_sample_nor_under_one_percent(radius):
    cell = small_cell(radius=radius)
    image = painted(cell, [100, 30_000, 30_300], 8, "f4")
    image[::17, ::23] = 1e9
    colours = as_bytes(image).colours
    assert np.median(colours[cell == 2]) - np.median(colours[cell == 1]) > 50


def test_a_ground_with_structure_keeps_its_contrast():
    is_right = RAMP > 150
    image = painted(CELL, [100, 20_000, 60_000], 3, "f4") + 100 * is_right
    colours = as_bytes(image).colours
    assert np.median(colours[is_right]) - np.median(colours[~is_right]) > 90


def test_hot_pixels_and_columns_are_no_foreground():
    image = with_hot_pixels(painted(RAMP > 150, [200, 240], 2, "u2"))
    image[:, 77] = np.linspace(5000, 9000, len(image))
    colours = as_bytes(image).colours
    assert np.median(colours[RAMP > 150]) - np.median(colours[RAMP <= 150]) > 130


@pytest.mark.parametrize("name", ["8-bit", "8-bit in uneven light", "tissue on a slide"])
def test_one_picture_still_gives_one_result(name):
    image = SCENES[name]()
    expected = as_bytes(image).colours
    for form in image / 255, image.astype(np.float32) / 255, image * np.uint16(257):
        assert np.array_equal(as_bytes(form).colours, expected)
