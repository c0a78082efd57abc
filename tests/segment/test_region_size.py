"""`region_size` asks for a size of superpixels instead of their number."""

import numpy as np
import pytest

import seedscv
from partitions import assert_partition, needs_numba


def test_images_of_different_sizes_get_superpixels_of_one_size(coffee):
    images = [coffee[:100, :200], coffee[:300, :400]]
    for image, labels, count in zip(
        images, seedscv.segment_many(images, region_size=20), (50, 300), strict=True
    ):
        assert_partition(labels, count)
        np.testing.assert_array_equal(labels, seedscv.segment(image, count))


def test_only_the_pixels_inside_the_mask_count(coffee):
    mask = np.zeros(coffee.shape[:2], bool)
    mask[100:200, 100:300] = True
    assert seedscv.segment(coffee, region_size=20, mask=mask).max() + 1 == 50


def test_the_channels_do_not_count(coffee):
    channels_first = coffee[:100, :200].transpose(2, 0, 1)
    assert seedscv.segment(channels_first, region_size=20, channel_axis=0).max() + 1 == 50


@pytest.mark.parametrize(("region_size", "count"), [(1, 100), (2.5, 16), (50, 1), (1e300, 1)])
def test_the_count_lies_between_one_and_the_number_of_pixels(coffee, region_size, count):
    assert_partition(seedscv.segment(coffee[:10, :10], region_size=region_size), count)


@needs_numba
def test_a_volume_is_divided_into_cubes_of_that_side():
    volume = np.random.default_rng(0).random((16, 32, 40))
    labels = seedscv.segment_volume(volume, region_size=8)
    np.testing.assert_array_equal(labels, seedscv.segment_volume(volume, 40))


@pytest.mark.parametrize(
    "function", [seedscv.segment, seedscv.segment_many, seedscv.segment_volume]
)
@pytest.mark.parametrize("count", [9, 400, 1000])
def test_a_count_together_with_a_size_is_an_error_even_if_it_is_the_default(function, count):
    with pytest.raises(ValueError, match="Pass only one"):
        function(np.zeros((8, 8, 8)), count, region_size=4)


@pytest.mark.parametrize("region_size", [0, 0.5, -4, np.nan, np.inf, "8", True, (4, 4)])
def test_an_invalid_size_is_refused(region_size):
    with pytest.raises((TypeError, ValueError), match="region_size"):
        seedscv.segment(np.zeros((8, 8)), region_size=region_size)
