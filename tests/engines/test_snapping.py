"""Flat regions are cut exactly, and small spots get superpixels of their own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from partitions import BACKENDS, assert_partition, needs_numba
from scenes import fields
from seedscv import metrics
from strategies import rngs

LAYOUTS = {
    "quadrants": lambda y, x: 2 * (y >= 0.47) + (x >= 0.52),
    "stripes": lambda y, x: (5 * y).astype(int),
    "slanted": lambda y, x: (x + 0.4 * y > 0.7) * 1,
    "disc": lambda y, x: (np.hypot(y - 0.5, x - 0.5) < 0.36) * 1,
}
OPTIONS = [
    pytest.param({"backend": "opencv"}, marks=pytest.mark.ximgproc, id="opencv"),
    pytest.param({"backend": "numba"}, marks=needs_numba, id="numba"),
    pytest.param({"backend": "reference"}, id="reference"),
    pytest.param({"preset": "accurate"}, id="accurate"),
]


@st.composite
def flat_scenes(draw):
    rng, shape = draw(rngs), (draw(st.integers(20, 150)), draw(st.integers(20, 150)))
    truth = LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))](*(np.indices(shape).T / shape).T)
    levels = np.tile(np.linspace(30, 225, truth.max() + 1), (draw(st.sampled_from([1, 3])), 1))
    image = rng.permuted(levels, axis=1).T[truth]
    image = image + rng.normal(0, draw(st.sampled_from([0, 1, 3])), image.shape)
    return image / 255, truth, (truth.max() + 1) * draw(st.sampled_from([1, 2, 9]))


@pytest.mark.parametrize("options", OPTIONS)
@settings(max_examples=30)
@given(flat_scenes())
def test_flat_regions_are_cut_exactly(options, scene):
    image, truth, count = scene
    labels = seedscv.segment(image, count, **options)
    assert_partition(labels, count)
    assert metrics.asa(labels, truth) == 1


@settings(max_examples=20)
@given(flat_scenes())
def test_a_tree_keeps_flat_regions_to_the_last(scene):
    image, truth, count = scene
    assert metrics.asa(seedscv.merge_tree(image, 60).labels(count), truth) == 1


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_flat_regions_under_a_mask(backend):
    y, x = np.indices((90, 90)) / 90
    truth, mask = LAYOUTS["quadrants"](y, x), LAYOUTS["disc"](y, x) > 0
    labels = seedscv.segment(np.where(mask, truth * 60.0, np.nan), 4, mask=mask, backend=backend)
    assert np.array_equal(labels[mask], truth[mask])


def spots(count, rng):
    rows, columns = np.indices((512, 512))
    centres = rng.uniform(8, 504, (count, 2))
    return np.any([np.hypot(rows - y, columns - x) <= 5 for y, x in centres], axis=0)


def achievable_iou(labels, truth):
    chosen = (2 * np.bincount(labels.ravel(), truth.ravel()) > np.bincount(labels.ravel()))[labels]
    return (chosen & truth).sum() / (chosen | truth).sum()


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[1]])
@pytest.mark.parametrize(
    ("count", "height", "blur", "noise", "slope"),
    [
        (30, 200, 0, 0, 0),
        (30, 200, 0, 30, 0),
        (10, 2000, 1, 8, 0),
        (100, 200, 1, 3, 0),
        (30, 150, 0.7, 3, 0.12),
        (30, -200, 1, 3, 0),
    ],
)
def test_small_spots_get_superpixels_of_their_own(options, count, height, blur, noise, slope):
    rng = np.random.default_rng(count)
    truth = spots(count, rng)
    image = 300 + height * ndimage.gaussian_filter(truth * 1.0, blur) + slope * np.arange(512)
    labels = seedscv.segment((image + rng.normal(0, noise, truth.shape)).astype("u2"), **options)
    assert_partition(labels, 400)
    assert achievable_iou(labels, truth) >= 0.85


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_a_textured_object_on_flat_regions_is_not_swallowed(backend):
    rng, (y, x) = np.random.default_rng(0), np.indices((200, 200))
    in_object = np.hypot(y - 60, x - 50) < 12
    image = np.where(
        in_object, rng.integers(150, 256, in_object.shape), 20 + 50 * (x > 100)
    ).astype("u1")
    assert achievable_iou(seedscv.segment(image, 100, backend=backend), in_object) > 0.85


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[1]])
def test_spots_that_take_most_of_the_count(options):
    y, x = np.indices((512, 512))
    truth = np.hypot(y % 32 - 16, x % 32 - 16) <= 5
    assert achievable_iou(seedscv.segment(truth * 1.0, 400, **options), truth) == 1
    assert achievable_iou(seedscv.segment(truth * 1.0, 300, **options), truth) > 0.85


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[1]])
def test_no_slivers_lie_along_straight_edges(options):
    y, x = np.indices((400, 400))
    labels = seedscv.segment((y // 40 + x // 40) % 2 * 255.0, 200, **options)
    depth = ndimage.distance_transform_edt(~seedscv.boundaries(labels, thick=True))
    assert ndimage.maximum(depth, labels, range(200)).min() >= 3


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_the_faintest_edge_without_noise(backend):
    y, x = np.indices((200, 200))
    truth = 2 * (y >= 80) + (x >= 130)
    image = np.array([0, 255, 100, 101], np.uint8)[truth]
    assert np.array_equal(seedscv.segment(image, 4, backend=backend), truth)


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_a_shaded_object_on_flat_regions_is_no_noise(backend):
    y, x = np.indices((200, 200))
    scores = []
    for radius in range(11, 30, 3):
        in_object = np.hypot(y - 120, x - 100 + radius // 2) < radius
        background = 20 + 50 * (x > 100) + 60 * (y > 120)
        image = np.where(in_object, 150 + (x + y) % 40 * 2, background).astype("u1")
        scores.append(achievable_iou(seedscv.segment(image, 100, backend=backend), in_object))
    assert min(scores) > 0.9


def roofs_among_fields(colour):
    """Return an image of 30 discs of 37 pixels on noisy fields, and the discs."""
    rng = np.random.default_rng(0)
    y, x = np.indices((240, 288))
    is_roof = np.hypot(y % 48 - 20, x % 48 - 30) < 3.5
    colours = rng.uniform(80, 160, (16, 3))
    image = np.where(is_roof[..., None], colour, colours[fields(y.shape, 16, 0)])
    image += ndimage.gaussian_filter(rng.normal(0, 30, image.shape), (2, 2, 0))
    return image.clip(0, 255).astype(np.uint8), is_roof


@pytest.mark.parametrize("options", [OPTIONS[0], OPTIONS[1], OPTIONS[3]])
@pytest.mark.parametrize("colour", [(215, 215, 225), (10, 25, 50)], ids=["bright", "dark"])
def test_spots_on_a_background_of_many_colours(options, colour):
    image, is_roof = roofs_among_fields(colour)
    labels = seedscv.segment(image, 140, **options)
    assert_partition(labels, 140)
    assert achievable_iou(labels, is_roof) >= 0.9


def test_the_sharp_corners_of_fields_are_not_spots():
    for seed in 1, 13, 20, 38, 55:
        rng = np.random.default_rng(seed)
        image = rng.permutation(12)[fields((140, 200), 12, seed)] + rng.normal(0, 0.15, (140, 200))
        labels = seedscv.segment(image, 47, backend="reference")
        assert np.bincount(labels.ravel()).min() > labels.size / 47 / 10


def test_spots_on_a_background_of_many_colours_ignore_what_is_outside_the_mask():
    image, is_roof = roofs_among_fields((215, 215, 225))
    y, x = np.indices(is_roof.shape)
    mask = (y % 48 > 14) | (x < 20)
    labels = seedscv.segment(image, 100, mask=mask)
    assert achievable_iou(labels[mask], is_roof[mask]) >= 0.9
    image[~mask] = 255
    assert np.array_equal(seedscv.segment(image, 100, mask=mask), labels)
