"""The shape columns of `region_stats`, against scikit-image's `regionprops`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import integers
from skimage.measure import regionprops, regionprops_table

import seedscv

AXES = ["axis_major_length", "axis_minor_length"]


def assert_shapes_match_scikit_image(labels):
    stats = seedscv.region_stats(labels, start_label=1, extra=["shape"])
    names = [*AXES, "eccentricity", "orientation", "solidity"]
    expected = regionprops_table(labels, properties=names)
    for name in *AXES, "eccentricity", "solidity":
        np.testing.assert_allclose(stats[name], expected[name], atol=1e-6, err_msg=name)
    # An orientation of 90° equals one of -90°, and a round region has none.
    difference = np.sin(stats["orientation"] - expected["orientation"])
    np.testing.assert_allclose(difference[stats["eccentricity"] > 1e-3], 0, atol=1e-6)


def test_superpixels_match_scikit_image(coffee):
    assert_shapes_match_scikit_image(seedscv.segment(coffee, 200, start_label=1))


@given(arrays(np.int32, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=integers(0, 4)))
def test_tiny_and_scattered_regions_match_scikit_image(labels):
    assert_shapes_match_scikit_image(labels)


@pytest.mark.parametrize(
    "region", [np.eye(4), np.eye(4)[::-1], np.ones((1, 5)), np.ones((5, 1)), np.ones((3, 3))]
)
def test_the_orientation_of_a_symmetric_region_follows_scikit_image(region):
    labels = region.astype(int)
    stats = seedscv.region_stats(labels, start_label=1, extra=["shape"])
    assert stats["orientation"][0] == pytest.approx(regionprops(labels)[0].orientation)


@pytest.mark.parametrize("spacing", [(2, 0.5), (3, 1, 0.5)])
def test_the_axes_match_scikit_image_in_pixels_and_in_physical_units(spacing):
    labels = np.random.default_rng(0).integers(1, 9, (3,) * len(spacing))
    for axis in range(labels.ndim):
        labels = labels.repeat(3 + axis, axis)
    stats = seedscv.region_stats(labels, extra=["shape"], spacing=spacing)
    for prefix, options in ("", {}), ("physical_", {"spacing": spacing}):
        expected = regionprops_table(labels, properties=AXES, **options)
        for name in AXES:
            np.testing.assert_allclose(stats[prefix + name], expected[name])
    assert ("solidity" in stats) == (labels.ndim == 2)


def test_a_box_has_three_axes_in_the_ratio_of_its_sides():
    stats = seedscv.region_stats(np.zeros((20, 60, 40), int), extra=["shape"])
    lengths = [stats[f"axis_{name}_length"][0] for name in ("major", "intermediate", "minor")]
    assert np.divide(lengths, lengths[-1]) == pytest.approx([3, 2, 1], rel=0.01)


def test_the_shape_leaves_the_other_columns_as_they_are(coffee):
    labels = seedscv.segment(coffee, 20)
    plain = seedscv.region_stats(labels, coffee, extra=["perimeter"])
    with_shape = seedscv.region_stats(labels, coffee, extra=["shape", "perimeter"])
    assert list(with_shape)[: len(plain)] == list(plain)
    np.testing.assert_equal({name: with_shape[name] for name in plain}, plain)
