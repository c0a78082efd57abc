"""Where the channels are, and advice that works when it is followed."""

import pickle
import re

import numpy as np
import pytest
import xarray

import seedscv
from seedscv._core.axes import UNSPECIFIED_AXIS, channel_axis_within_batch, find_channel_axis
from seedscv.large import segment_tiled

pytestmark = pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")

CUBE = np.random.default_rng(0).random((20, 36, 48))


def shaped(*shape):
    return np.broadcast_to(0, shape)


@pytest.mark.parametrize(
    "shape", [(60, 256, 256), (103, 610, 340), (200, 145, 145), (64, 64, 64), (182, 218, 182)]
)
def test_a_doubtful_shape_is_warned_of_unless_the_axis_is_given(shape):
    with pytest.warns(UserWarning, match="channel_axis=0.*segment_volume"):
        find_channel_axis(shaped(*shape), UNSPECIFIED_AXIS)
    assert [find_channel_axis(shaped(*shape), axis) for axis in (0, 2, -1)] == [0, 2, 2]


@pytest.mark.parametrize(
    "shape",
    [(145, 145, 200), (610, 340, 103), (16, 16, 4096), (72, 96, 200), (2, 2, 3), (90, 64, 13)],
)
def test_a_usual_shape_is_not(shape):
    assert find_channel_axis(shaped(*shape), UNSPECIFIED_AXIS) == 2


CALLS = {
    "segment": lambda image, **options: seedscv.segment(image, 12, **options),
    "batch": lambda image, **options: next(seedscv.segment_many([image], 12, **options)),
    "video": lambda image, **options: pickle.loads(pickle.dumps(seedscv.Segmenter(12, **options)))(
        image
    ),
    "tiles": lambda image, **options: segment_tiled(image, 10, **options).compute(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_way_in_warns_and_follows_names(call):
    with pytest.warns(UserWarning, match="segment_volume"):
        call(CUBE)
    expected = call(CUBE, channel_axis=0)
    for dims in ("band", "y", "x"), ("time", "lat", "lon"), ("channels", "a", "b"):
        named = xarray.DataArray(CUBE, dims=dims)
        assert np.array_equal(call(named), expected)
        assert np.array_equal(call(named.transpose(dims[1], dims[0], dims[2])), expected)


def test_overlay_follows_names():
    named = xarray.DataArray(CUBE[:3], dims=("band", "y", "x"))
    labels = seedscv.segment(named, 12)
    expected = seedscv.overlay(CUBE[:3], labels, channel_axis=0)
    assert np.array_equal(seedscv.overlay(named, labels), expected)


def test_named_depth_is_a_volume():
    with pytest.warns(UserWarning, match="segment_volume"):
        assert seedscv.segment(xarray.DataArray(CUBE, dims=("z", "y", "x")), 12).shape == (36, 48)


def test_a_named_mask_is_turned_to_the_image():
    image = xarray.DataArray(CUBE[0, :, :36], dims=("y", "x"))
    mask = xarray.DataArray(np.tri(36, dtype=bool), dims=("y", "x"))
    assert np.array_equal(seedscv.segment(image, 5, mask=mask.T) >= 0, mask)


@pytest.mark.parametrize("axis", [None, 0, 1, 2, -1, -3])
def test_the_advice_on_nan_works(axis):
    image = CUBE[0].copy() if axis is None else np.stack(CUBE[:3], axis)
    image.flat[0] = np.nan
    with pytest.raises(ValueError, match="NaN") as caught:
        seedscv.segment(image, 12, channel_axis=axis)
    mask = eval(re.search(r"mask=(.*), or", str(caught.value))[1])
    assert (seedscv.segment(image, 12, channel_axis=axis, mask=mask) < 0).sum() == 1


@pytest.mark.parametrize("shape", [(2, 3, 40, 60), (2, 40, 60, 3)])
def test_the_advice_on_a_batch_works(shape):
    images = np.zeros(shape)
    with pytest.raises(ValueError, match="segment_volume") as caught:
        seedscv.segment(images)
    advice = re.search(r"segment_many\(.*?\)", str(caught.value))[0]
    assert [labels.shape for labels in eval(f"seedscv.{advice}")] == [(40, 60)] * 2


@pytest.mark.parametrize(
    ("shape", "given", "meant"),
    [
        ((2, 3, 40, 60), 1, 0),
        ((2, 200, 64, 64), 1, 0),
        ((2, 3, 40, 60), 0, 0),
        ((2, 40, 3, 60), 1, 1),
        ((2, 40, 60, 3), 3, 2),
        ((2, 40, 60, 3), 2, 2),
    ],
)
def test_an_axis_may_be_counted_with_the_batchs_own(shape, given, meant):
    assert channel_axis_within_batch(shaped(*shape), given) == meant
