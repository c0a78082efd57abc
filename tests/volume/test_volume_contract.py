"""The guarantees that segment_volume gives for any input."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from partitions import assert_partition, needs_numba
from seedscv import segment_volume
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import run_pipeline

pytestmark = needs_numba

SIDES = st.sampled_from([1, 2, 3, 5, 8, 15, 16, 17, 33])
SHAPES = st.tuples(SIDES, SIDES, SIDES)
SPACINGS = st.none() | st.tuples(*[st.sampled_from([1e-9, 0.3, 1, 1, 3, 10, 1e12])] * 3)
DTYPES = st.sampled_from([bool, "u1", "i2", ">u2", "i8", "f2", "f4", "f8"])
COUNTS = st.integers(1, 40) | st.integers(1, 6000)
SEEDS = st.integers(0, 2**16)


def smooth_noise(shape, seed=0, sigma=2):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return field / abs(field).max()


@settings(max_examples=200)
@given(SHAPES, COUNTS, SPACINGS, DTYPES, st.sampled_from([0, 0, 1, 3, 9]), SEEDS, st.data())
def test_any_volume_gets_its_count_of_connected_labels(
    shape, count, spacing, dtype, channels, seed, data
):
    smoothness = data.draw(st.sampled_from([0, 1, 3]))
    volume = (smooth_noise((*shape, channels or 1), seed, smoothness) * 100).clip(0).astype(dtype)
    axis = data.draw(st.integers(-4, 3)) if channels else None
    volume = np.moveaxis(volume, -1, axis) if channels else volume[..., 0]
    volume.setflags(write=False)
    start = data.draw(st.sampled_from([0, 1, -5]))
    compactness = data.draw(st.none() | st.floats(0, 1))
    labels = segment_volume(
        volume,
        count,
        spacing=spacing,
        channel_axis=axis,
        start_label=start,
        compactness=compactness,
    )
    assert labels.shape == shape
    assert labels.flags.c_contiguous
    assert_partition(labels, count, start_label=start)


@settings(max_examples=200)
@given(SHAPES, COUNTS, SPACINGS, st.sampled_from([0, 1, 2]), st.floats(-0.6, 0.6), SEEDS)
def test_any_mask_is_filled_and_values_outside_are_ignored(
    shape, count, spacing, sigma, level, seed
):
    mask, volume = smooth_noise(shape, seed, sigma) > level, smooth_noise(shape, seed + 1, 1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "mask has .* specks")
        labels = segment_volume(volume, count, spacing=spacing, mask=mask)
        other = segment_volume(np.where(mask, volume, np.nan), count, spacing=spacing, mask=mask)
    assert np.array_equal(labels, other)
    if ndimage.label(mask)[1] > count:  # Each island gets at least one label.
        count = labels.max() + 1
    assert_partition(labels, count, mask)


@pytest.mark.parametrize("shape", [(1, 300, 300), (3, 200, 200), (4000, 4, 4), (1, 1, 70_000)])
def test_slices_and_rods_get_even_supervoxels(shape):
    labels = segment_volume(smooth_noise(shape), 100)
    assert_partition(labels, 100)
    assert np.bincount(labels.ravel()).max() < 5 * labels.size / 100


@pytest.mark.parametrize("masked", [False, True])
def test_threads_do_not_change_the_labels(masked):
    volume = smooth_noise((50, 64, 64)).repeat(4, 1).repeat(4, 2)
    volume += np.random.default_rng(0).normal(0, 0.1, volume.shape)
    mask = np.indices(volume.shape).sum(axis=0) > 60 if masked else None
    one, two, three = (segment_volume(volume, 700, mask=mask, threads=n) for n in (1, 2, 3))
    assert np.array_equal(one, two)
    assert np.array_equal(one, three)
    assert_partition(one, 700, mask)


def test_the_type_the_order_in_memory_and_the_unit_do_not_change_the_labels():
    volume = (smooth_noise((20, 40, 36)) * 1000).astype(np.int16)
    labels = segment_volume(volume, 50, spacing=(2.5, 0.7, 0.7))
    for same in np.asfortranarray(volume), volume.astype(np.float32), volume.tolist():
        assert np.array_equal(segment_volume(same, 50, spacing=(2.5, 0.7, 0.7)), labels)
    assert np.array_equal(segment_volume(volume, 50, spacing=(2.5e-3, 7e-4, 7e-4)), labels)


def test_a_masked_array_is_a_mask():
    volume, hidden = smooth_noise((2, 12, 20, 20)), np.zeros((2, 12, 20, 20), bool)
    hidden[1, :, :7] = True
    labels = segment_volume(np.ma.masked_array(volume, hidden), 9, channel_axis=0)
    assert_partition(labels, 9, ~hidden[1])


def test_named_dimensions_identify_the_channel_axis():
    xarray = pytest.importorskip("xarray")
    volume = smooth_noise((10, 2, 20, 20))
    named = xarray.DataArray(volume, dims=("z", "c", "y", "x"))
    assert np.array_equal(segment_volume(named, 9), segment_volume(volume, 9, channel_axis=1))


def test_each_specks_option_gives_its_count():
    body = np.zeros((24, 40, 40), bool)
    body[:, :, :24] = True
    mask, volume = body.copy(), smooth_noise(body.shape)
    mask[2::8, 2::8, 28::6] = True
    specks = np.count_nonzero(mask & ~body)
    with pytest.warns(UserWarning, match="specks="):
        assert_partition(segment_volume(volume, 40, mask=mask), 40, mask)
    assert_partition(segment_volume(volume, 40, mask=mask, specks="extra"), 40 + specks, mask)
    assert_partition(segment_volume(volume, 40, mask=mask, specks="drop"), 40, body)
    assert len(np.unique(segment_volume(volume, 20, mask=mask)[body])) == 20


def test_progress_rises_to_one():
    fractions = []
    run_pipeline(smooth_noise((16, 32, 32)), None, VolumeOptions(20), fractions.append)
    assert len(fractions) > 3
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
