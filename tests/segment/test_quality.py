"""A valid partition can be useless. These hold for the scenes that tend to make it so."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from partitions import BACKENDS
from scenes import fields, painted
from strategies import rngs

pytestmark = pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")

LARGEST, SMALLEST = 6, 1 / 20
"""The bounds that docs/segment.md states, in mean superpixels."""


def cells(rng, shape):
    """A few discs of two halves each, on under 1% of a ground of 0."""
    rows, columns = np.indices(shape)
    truth, count = np.zeros(shape, int), rng.integers(1, 3)
    radius = np.sqrt(0.009 * truth.size / count / np.pi)
    for centre in rng.uniform(0.3, 0.7, (count, 2)) * shape:
        down, across = rows - centre[0], columns - centre[1]
        halves = 1 + (across + rng.normal() * down > 0)
        truth = np.where(np.hypot(down, across) < radius, halves, truth)
    return truth


@st.composite
def scenes(draw):
    """An image, its true regions, the pixels to score, a mask or None, and a count."""
    rng, shape = draw(rngs), (draw(st.integers(140, 220)), draw(st.integers(140, 220)))
    channels, is_sparse = draw(st.sampled_from([1, 3, 4, 9])), draw(st.booleans())
    truth = cells(rng, shape) if is_sparse else fields(shape, 12, rng.integers(1000))
    values = rng.permuted(np.tile(np.arange(truth.max() + 1.0), (channels, 1)), axis=1).T
    if is_sparse:
        values[1:] += draw(st.sampled_from([3, 100]))
    image = painted(truth, values, draw(st.sampled_from([0.05, 0, 0.15])), "f8")
    if channels > 1 and draw(st.booleans()):  # a smooth band in a large unit
        image[..., 0] = 30.0 * np.indices(shape)[0] + rng.normal(0, 3, shape)
    image = image * draw(st.sampled_from([1, 1e-6, 500])) + draw(st.sampled_from([0, -1000]))
    if draw(st.booleans()):
        image[rng.random(shape) < 0.002] = 1e9

    mask = None
    if blur := draw(st.sampled_from([0, 12, 2])):
        field = ndimage.gaussian_filter(rng.random(shape), blur)
        mask = (field > np.quantile(field, 0.35)) | (rng.random(shape) < 0.01)
        mask |= ndimage.binary_dilation(truth > 0, iterations=8) & is_sparse
        image[~mask] = np.nan
    count = truth.size // draw(st.sampled_from([50, 90] if is_sparse else [100, 300, 600]))
    is_scored = ndimage.binary_dilation(truth > 0, iterations=3) if is_sparse else truth >= 0
    return image, truth, is_scored if mask is None else is_scored & mask, mask, count


def explained(labels, truth):
    """The share of pixels that are of their superpixel's commonest region."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return table.max(axis=1).sum() / labels.size


@pytest.mark.parametrize("backend", BACKENDS[:2])
@settings(max_examples=50)
@given(scene=scenes())
def test_never_worse_than_a_grid_and_of_bounded_sizes(scene, backend):
    image, truth, is_scored, mask, count = scene
    labels = seedscv.segment(image, count, mask=mask, specks="extra", backend=backend)
    inside = np.ones(truth.shape, bool) if mask is None else mask
    mean_size = inside.sum() / count
    rows, columns = (np.indices(truth.shape) / np.sqrt(mean_size)).astype(int)
    grid = rows * (columns.max() + 1) + columns
    ours, plain = (explained(each[is_scored], truth[is_scored]) for each in (labels, grid))
    assert ours >= plain

    sizes, islands = np.bincount(labels[inside]), ndimage.label(inside)[0][inside]
    is_whole_island = sizes[labels[inside]] == np.bincount(islands)[islands]
    assert sizes.max() <= LARGEST * mean_size
    assert sizes[labels[inside][~is_whole_island]].min() >= SMALLEST * mean_size


def share_with_necks(labels):
    """The share of superpixels with two bodies that only a thread of one pixel joins."""
    has_neck = []
    for label, box in enumerate(ndimage.find_objects(labels + 1)):
        own = labels[box] == label
        bodies, _ = ndimage.label(ndimage.binary_opening(own, np.ones((2, 2))))
        has_neck.append(np.count_nonzero(np.bincount(bodies.ravel())[1:] >= own.sum() / 10) > 1)
    return np.mean(has_neck)


@pytest.mark.parametrize("iterations", [None, 8])
def test_the_built_in_engine_leaves_no_necks(coffee, iterations):
    labels = seedscv.segment(coffee[:240, 150:450], 200, backend="reference", iterations=iterations)
    assert share_with_necks(labels) <= 0.01


def test_the_merge_keeps_small_distinct_objects_beside_a_photograph(coffee):
    """Half of the image is too detailed for the detector of spots, so only the merge can help."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((200, 400))
    is_object = (np.hypot(rows % 50 - 25, columns % 50 - 25) < 3.5) & (columns < 200)
    image = np.where(is_object[..., None], (220, 220, 200), (60, 110, 70))
    image[:, 200:] = coffee[200:, 300:500]
    image = (image + rng.normal(0, 4, image.shape)).clip(0, 255).astype(np.uint8)
    labels = seedscv.segment(image, 160, preset="accurate")
    is_mostly_object = ndimage.mean(is_object, labels, range(160)) > 0.5
    assert is_mostly_object[labels][is_object].mean() > 0.85
