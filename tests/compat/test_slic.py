"""compat.slic stands in for scikit-image's."""

import inspect

import numpy as np
import pytest
import skimage.graph
import skimage.segmentation
from PIL import Image
from scipy import ndimage

import seedscv
from partitions import assert_partition, needs_numba
from seedscv.compat import slic
from seedscv.metrics import asa, compactness

HALF = 200 * 300 // 100 // 2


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
    assert_same_superpixels(labels, seedscv.segment(photo, 100, min_size=HALF))
    assert len(skimage.graph.rag_mean_color(photo[:40], labels[:40])) == len(np.unique(labels[:40]))
    assert np.array_equal(slic(Image.fromarray(photo)), labels)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"compactness": 0.1}, {}),
        ({"compactness": 1e4}, {"compactness": 1}),
        (
            {"enforce_connectivity": False, "min_size_factor": 0.1, "max_size_factor": 9},
            {"min_size": 0},
        ),
        ({"min_size_factor": 0.25}, {"min_size": HALF // 2}),
        ({"min_size_factor": None}, {"min_size": 0}),
        ({"min_size_factor": -1}, {"min_size": 0}),
        ({"min_size_factor": "any", "enforce_connectivity": False}, {"min_size": 0}),
        ({"n_segments": 99.5}, {}),
        ({"convert2lab": False}, {"color": "raw"}),
        ({"max_num_iter": 1}, {"iterations": 1}),
        ({"sigma": 2}, {"sigma": 2}),
        ({"sigma": [2, 2], "spacing": [3, 3]}, {"sigma": 2}),
        ({"sigma": 4, "spacing": [2, 2]}, {"sigma": 2}),
    ],
)
def test_each_argument_has_its_nearest_meaning(photo, theirs, ours):
    assert_same_superpixels(
        slic(photo, **theirs), seedscv.segment(photo, 100, **{"min_size": HALF} | ours)
    )


@pytest.mark.parametrize("factor", [np.nan, "half", [0.5, 0.5]])
def test_a_min_size_factor_that_is_no_number_is_ignored_with_a_warning(photo, factor):
    with pytest.warns(UserWarning, match="min_size_factor=.* is not a number"):
        labels = slic(photo, min_size_factor=factor)
    assert np.array_equal(labels, slic(photo, min_size_factor=0))


def test_spacing_does_not_push_a_valid_sigma_over_the_limit(photo):
    assert slic(photo[:30, :40], 9, spacing=(1, 16), sigma=(20, 20)).max() == 9
    with pytest.raises(ValueError, match="sigma must be at most 100 pixels; got 200"):
        slic(photo[:30, :40], 9, spacing=(1, 16), sigma=(200, 200))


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


@pytest.mark.parametrize(
    ("factor", "count"), [(0.4, 400), (0.75, 400), (1, 300), (3, 100), (900, 1), (np.inf, 1)]
)
def test_min_size_factor_lowers_the_count_only_if_it_must(photo, factor, count):
    labels = slic(photo, 400, min_size_factor=factor)
    assert_partition(labels.astype(np.int32), count, start_label=1)
    assert np.bincount(labels.ravel())[1:].min() >= int(min(factor * 150, labels.size))


@pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")
@pytest.mark.parametrize("is_confetti", [False, True])
def test_specks_that_outnumber_the_count_take_the_nearest_label(photo, is_confetti):
    confetti = np.random.default_rng(0).random(photo.shape[:2]) < 0.2
    mask = confetti if is_confetti else photo.mean(axis=2) > 115
    labels = slic(np.where(mask[..., None], photo, np.nan), 15, mask=mask)
    assert np.array_equal(labels > 0, mask)
    assert np.array_equal(np.unique(labels), np.arange(16))
    if not is_confetti:
        islands = ndimage.label(mask)[0]
        is_large = (np.bincount(islands.ravel()) >= mask.sum() / 60)[islands] & mask
        nearest = ndimage.distance_transform_edt(~is_large, None, False, True)
        assert (labels[tuple(nearest)] == labels)[mask & ~is_large].mean() > 0.99


def test_a_few_specks_come_on_top():
    mask = np.zeros((40, 40), bool)
    mask[:30], mask[35, ::10] = True, True
    assert slic(np.ones((40, 40, 3)), 10, mask=mask).max() == 14


@pytest.mark.parametrize("spacing", [(4, 1), (0.1, 0.25)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_spacing_shapes_the_superpixels_of_an_image(photo, spacing, is_masked):
    mask = np.indices(photo.shape[:2]).sum(axis=0) > 60 if is_masked else None
    labels = slic(photo, 150, compactness=50, spacing=spacing, mask=mask)
    assert_partition(labels.astype(np.int32), 150, mask, start_label=1)
    boxes = ndimage.find_objects(labels)
    height, width = np.median([[side.stop - side.start for side in box] for box in boxes], axis=0)
    assert 0.75 < height * spacing[0] / (width * spacing[1]) < 1.33
    assert np.bincount(labels.ravel())[1:].min() >= np.count_nonzero(labels) // 300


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
