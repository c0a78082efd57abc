"""compat.slic stands in for scikit-image's."""

import inspect

import numpy as np
import pytest
import skimage.graph
import skimage.segmentation
from PIL import Image

import seedscv
from partitions import assert_partition, needs_numba
from seedscv.compat import slic
from seedscv.metrics import asa, compactness


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::2, ::2]


def assert_same_superpixels(labels, other):
    assert asa(labels, other) == asa(other, labels) == 1


def assert_in_reading_order(labels, start_label=1):
    _, firsts = np.unique(labels[labels >= start_label], return_index=True)
    assert (np.diff(firsts) > 0).all()


def test_the_signature_is_scikit_images():
    ours, theirs = (
        [(each.name, each.kind, each.default) for each in inspect.signature(f).parameters.values()]
        for f in (slic, skimage.segmentation.slic)
    )
    assert ours == theirs


def test_the_defaults_give_our_own_superpixels_in_slics_form(photo):
    labels = slic(photo)
    assert labels.dtype == skimage.segmentation.slic(photo[:20, :20]).dtype
    assert_partition(labels.astype(np.int32), 100, start_label=1)
    assert_in_reading_order(labels)
    assert_same_superpixels(labels, seedscv.segment(photo, 100))
    assert len(skimage.graph.rag_mean_color(photo[:40], labels[:40])) == len(np.unique(labels[:40]))
    assert np.array_equal(slic(Image.fromarray(photo)), labels)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"compactness": 0.1}, {}),
        ({"compactness": 1e4}, {"compactness": 1}),
        ({"enforce_connectivity": False, "min_size_factor": 0.1, "max_size_factor": 9}, {}),
        ({"n_segments": 99.5}, {}),
        ({"convert2lab": False}, {"color": "raw"}),
        ({"max_num_iter": 1}, {"iterations": 1}),
        ({"sigma": 2}, {"sigma": 2}),
        ({"sigma": [2, 2], "spacing": [3, 3]}, {"sigma": 2}),
        ({"sigma": 4, "spacing": [2, 2]}, {"sigma": 2}),
    ],
)
def test_each_argument_has_its_nearest_meaning(photo, theirs, ours):
    assert_same_superpixels(slic(photo, **theirs), seedscv.segment(photo, 100, **ours))


def test_shapes_grow_regular_with_compactness(photo):
    usual, rounder, square = (compactness(slic(photo, compactness=c)) for c in (10, 30, 100))
    assert usual < rounder < square
    assert square > 0.6
    assert compactness(slic(photo, slic_zero=True)) == rounder


@pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")
@pytest.mark.parametrize("start_label", [0, 1])
def test_a_mask(photo, start_label):
    grey = photo[..., 1]
    mask = grey > 90
    labels = slic(grey, 50, mask=mask, start_label=start_label, channel_axis=None)
    assert np.array_equal(labels == start_label - 1, ~mask)
    assert_in_reading_order(labels, start_label)
    assert np.bincount(labels[mask]).max() < 6 * mask.sum() / 50


@needs_numba
def test_volumes():
    is_bright = np.indices((8, 40, 40))[2] >= 17
    labels = slic(is_bright * 1.0, 16, spacing=(5, 1, 1), sigma=0.5, channel_axis=None)
    assert_partition(labels.astype(np.int32), 16, start_label=1)
    assert_in_reading_order(labels)
    assert (labels[..., 16] != labels[..., 17]).all()
    assert (labels[0] != labels[-1]).mean() > 0.7  # in this spacing it is a cube, and no slab
    assert slic(is_bright[..., None] * [1, 2, 3], 16).shape == is_bright.shape


@pytest.mark.parametrize(
    "bad",
    [
        {"n_segments": 0},
        {"compactness": -1},
        {"max_num_iter": 2.5},
        {"sigma": [1]},
        {"spacing": 2},
        {"spacing": [0, 1]},
        {"start_label": None},
    ],
)
def test_bad_arguments_are_named(photo, bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        slic(photo, **bad)
