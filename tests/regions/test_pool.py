"""`pool` on numpy arrays, against upsampling the feature map and looping over the labels."""

import tracemalloc

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import seedscv

LABELS = np.arange(12).reshape(3, 4).repeat(10, 0).repeat(10, 1)


@st.composite
def grids_and_labels(draw):
    """The shape of a feature map, and labels in 2-D or 3-D that are at least as fine."""
    shape = draw(st.lists(st.integers(1, 14), min_size=2, max_size=3))
    grid = tuple(draw(st.integers(1, length)) for length in shape)
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    run_length = draw(st.integers(1, 6))
    labels = rng.integers(-1, 6, shape).repeat(run_length, axis=-1)[..., : shape[-1]]
    return grid, labels, rng


def upsample_linearly(values, shape):
    zoom = [*np.divide(shape, values.shape[:-1]), 1]
    return ndimage.zoom(values, zoom, order=1, mode="nearest", grid_mode=True)


def upsample_by_nearest_cell(values, shape):
    cells = [
        (2 * np.arange(n) + 1) * k // (2 * n) for n, k in zip(shape, values.shape[:-1], strict=True)
    ]
    return values[np.ix_(*cells)]


def reduce_each_label(values, labels, reduce):
    rows = np.zeros((labels.max() + 1, values.shape[-1]))
    for label in np.unique(labels[labels >= 0]):
        rows[label] = reduce(values[labels == label])
    return rows


@given(grids_and_labels())
def test_the_mean_is_that_of_a_linear_upsampling(case):
    grid, labels, rng = case
    values = rng.normal(size=(*grid, 2))
    upsampled = upsample_linearly(values, labels.shape)
    expected = reduce_each_label(upsampled, labels, lambda pixels: pixels.mean(axis=0))
    np.testing.assert_allclose(seedscv.pool(values, labels, channel_axis=-1), expected, atol=1e-12)


@given(grids_and_labels())
def test_the_maximum_and_the_vote_are_those_of_the_cells_under_the_pixels(case):
    grid, labels, rng = case
    classes = rng.integers(0, 4, (*grid, 2))
    upsampled = upsample_by_nearest_cell(classes, labels.shape)
    reductions = {
        "max": lambda pixels: pixels.max(axis=0),
        "vote": lambda pixels: [np.bincount(channel).argmax() for channel in pixels.T],
    }
    for name, reduce in reductions.items():
        pooled = seedscv.pool(classes, labels, name, channel_axis=-1)
        assert pooled.dtype == classes.dtype
        np.testing.assert_array_equal(pooled, reduce_each_label(upsampled, labels, reduce))


def test_at_full_size_the_mean_is_that_of_region_stats(coffee):
    labels = seedscv.segment(coffee, 50, mask=coffee[..., 0] > 40, specks="drop", start_label=1)
    stats = seedscv.region_stats(labels, coffee, start_label=1)
    expected = np.transpose([stats[f"mean_{channel}"] for channel in range(3)])
    np.testing.assert_allclose(seedscv.pool(coffee, labels, start_label=1), expected)


@pytest.mark.parametrize("reduce", ["mean", "max"])
def test_nan_outside_the_mask_is_left_out(reduce):
    labels = np.where(LABELS == 11, -1, LABELS)
    values = np.where(labels < 0, np.nan, labels).astype(np.float32)
    pooled = seedscv.pool(values, labels, reduce)
    assert pooled.dtype == np.float32
    assert pooled.tolist() == [[label] for label in range(11)]


def test_the_channels_may_be_on_any_axis_or_named():
    values = np.random.default_rng(0).random((3, 4, 5))
    expected = seedscv.pool(values, LABELS)
    for axis in 0, 1, -3:
        moved = np.moveaxis(values, -1, axis)
        np.testing.assert_array_equal(seedscv.pool(moved, LABELS, channel_axis=axis), expected)
    named = xarray.DataArray(np.moveaxis(values, -1, 0), dims=("band", "y", "x"))
    np.testing.assert_array_equal(seedscv.pool(named, LABELS), expected)


def test_memory_does_not_grow_with_pixels_times_channels():
    labels = LABELS.repeat(14, 0).repeat(14, 1)
    features = np.zeros((30, 40, 384), np.float32)
    tracemalloc.start()
    seedscv.pool(features, labels)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40 * labels.size  # The upsampled map would take 1,536 bytes a pixel.


@pytest.mark.filterwarnings("error")
def test_a_shape_that_suggests_channels_first_warns_unless_the_axis_is_given():
    labels = np.zeros((30, 40), int)
    with pytest.warns(UserWarning, match="channels come first"):
        assert seedscv.pool(np.zeros((24, 3, 4)), labels).shape == (1, 4)
    assert seedscv.pool(np.zeros((24, 3, 4)), labels, channel_axis=-1).shape == (1, 4)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.zeros((60, 80, 3)), {}, "may not be finer than the labels"),
        (np.zeros((384, 3, 4)), {}, "pass channel_axis=0"),
        (np.zeros((1, 8, 3, 4)), {}, "one image at a time"),
        (np.zeros(12), {}, "needs the 2 axes"),
        (np.zeros((3, 4, 0)), {}, "must not be empty"),
        (np.zeros((3, 4, 2)), {"channel_axis": None}, "Give their channel_axis"),
        (np.zeros((3, 4, 2)), {"channel_axis": 3}, "channel_axis"),
        (np.zeros((3, 4)), {"reduce": "sum"}, "'mean', 'max' or 'vote'"),
        (np.zeros((3, 4)), {"reduce": "vote"}, "integer classes"),
        (np.zeros((3, 4)), {"start_label": -(10**9)}, "Renumber"),
        (np.ma.masked_all((3, 4)), {}, "masked array"),
    ],
)
def test_values_that_do_not_fit_are_refused_with_the_cause(values, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        seedscv.pool(values, LABELS, **options)


def test_a_region_of_a_million_values_is_pooled_without_loss_of_precision():
    values = np.random.default_rng(0).random((600, 500, 4), np.float32) + np.float32(1000)
    labels = np.zeros((600, 500), int)
    expected = values.mean(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(seedscv.pool(values, labels)[0], expected, rtol=1e-7)
    np.testing.assert_array_equal(seedscv.pool(values, labels, "max")[0], values.max(axis=(0, 1)))
