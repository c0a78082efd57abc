"""Values that are missing in some bands only."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import seedscv
from partitions import assert_partition, needs_numba
from scenes import fields
from seedscv.large import segment_tiled
from seedscv.metrics import asa

TRUTH = fields((150, 150), 30)


def cloudy(dates=12, cover=0.12, shape=TRUTH.shape, hidden=-9999.0):
    rng, truth = np.random.default_rng(0), np.broadcast_to(TRUTH, shape)
    series = rng.random((30, dates))[truth] + rng.normal(0, 0.03, (*shape, dates))
    haze = ndimage.gaussian_filter(rng.normal(size=series.shape), (*[8] * len(shape), 0))
    is_cloud = haze > np.quantile(haze, 1 - cover)
    return np.ma.array(np.where(is_cloud, hidden, series), mask=is_cloud)


@pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")
@pytest.mark.parametrize(("dates", "cover"), [(12, 0.12), (6, 0.2), (40, 0.3)])
def test_a_pixel_is_judged_by_its_other_bands(dates, cover):
    series = cloudy(dates, cover)
    labels, has_data = seedscv.segment(series, 100, gaps="fill"), ~series.mask.all(axis=2)
    assert_partition(labels, 100, has_data)
    assert asa(labels, TRUTH, mask=has_data) >= 0.97


def test_every_spelling_of_a_gap_gives_one_result():
    series = cloudy()
    expected = seedscv.segment(series, 100, gaps="fill")
    for other in cloudy(hidden=0.5), series.filled(np.nan), series.filled(np.inf):
        assert np.array_equal(seedscv.segment(other, 100, gaps="fill"), expected)
    first = series.transpose(2, 0, 1)
    assert np.array_equal(seedscv.segment(first, 100, channel_axis=0, gaps="fill"), expected)
    assert np.array_equal(next(seedscv.segment_many([series], 100, gaps="fill")), expected)
    assert series.data.min() == -9999


def test_whole_numbers_a_lost_band_and_a_mask():
    series = (cloudy(hidden=0) * 4000).astype(np.int16)
    series[..., 3] = series[:20] = np.ma.masked
    mask = np.indices(TRUTH.shape)[1] % 75 > 2
    labels = seedscv.segment(series, 100, mask=mask, gaps="fill")
    mask[:20] = False
    assert_partition(labels, 100, mask)
    assert asa(labels, TRUTH, mask=mask) >= 0.97


@pytest.mark.parametrize("way", ["tree", "video", "masked tiles", "no-data tiles"])
def test_the_other_ways_fill_too(way):
    series = cloudy()
    labels = {
        "tree": lambda: seedscv.merge_tree(series, gaps="fill").labels(100),
        "video": lambda: seedscv.Segmenter(100, gaps="fill")(series),
        "masked tiles": lambda: segment_tiled(da.from_array(series, 50), 15, tile=64, gaps="fill"),
        "no-data tiles": lambda: segment_tiled(series.data, 15, tile=64, nodata=-9999, gaps="fill"),
    }[way]()
    assert labels.min() == 0
    assert asa(np.asarray(labels), TRUTH) >= 0.97


@needs_numba
def test_a_volume():
    series = cloudy(6, shape=(6, *TRUTH.shape))
    labels = seedscv.segment_volume(series, 100, channel_axis=3, gaps="fill")
    assert labels.min() == 0
    assert asa(labels, np.broadcast_to(TRUTH, labels.shape)) >= 0.97


@pytest.mark.filterwarnings("ignore:mask has")
def test_the_default_drops_them_and_names_the_remedy():
    series = cloudy()
    with pytest.warns(UserWarning, match=r'7\d% of the pixels lack only some bands.*gaps="fill"'):
        assert np.array_equal(seedscv.segment(series, 100) < 0, series.mask.any(axis=2))
    with pytest.warns(UserWarning, match='gaps="fill"'):
        segment_tiled(series.filled(np.nan), 15, nodata=np.nan).compute(scheduler="sync")
    with pytest.raises(ValueError, match=r'NaN.*gaps="fill"'):
        seedscv.segment(series.filled(np.nan), 100)
    with pytest.raises(ValueError, match="gaps must be one of 'drop', 'fill'"):
        seedscv.segment(series, gaps=True)


@pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")
def test_a_few_gaps_and_empty_pixels_pass_in_silence():
    series = cloudy(cover=0.002)
    series[:70] = np.ma.masked
    assert (seedscv.segment(series, 100)[:70] == -1).all()


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize("channel_axis", [0, 2])
def test_hidden_values_stay_out_of_statistics_band_by_band(dtype, channel_axis):
    series = cloudy(3)
    series = np.ma.array(np.where(series.mask, -9999, series * 999).astype(dtype), mask=series.mask)
    series[TRUTH == 4, 1] = np.ma.masked
    image = series.transpose(2, 0, 1) if channel_axis == 0 else series
    stats = seedscv.region_stats(TRUTH, image, channel_axis=channel_axis)
    painted = np.moveaxis(
        seedscv.mean_color(image, TRUTH, channel_axis=channel_axis), channel_axis, 2
    )
    for label, band in np.ndindex(30, 3):
        values = series[..., band][label == TRUTH].compressed().astype(float)
        expected = (values.mean(), values.std()) if values.size else (np.nan, np.nan)
        np.testing.assert_allclose(
            [stats[f"{of}_{band}"][label] for of in ("mean", "std")], expected
        )
        shown = expected[0] if dtype == "f4" else np.rint(np.nan_to_num(expected[0]))
        np.testing.assert_allclose(painted[label == TRUTH, band], shown, rtol=1e-6)
    assert np.array_equal(stats["area"], np.bincount(TRUTH.ravel()))


@pytest.mark.parametrize("dates", [1, 3, 12])
def test_hidden_values_have_no_say_in_the_overlay(dates):
    one, other = (seedscv.overlay(cloudy(dates, hidden=at), 0 * TRUTH) for at in (-9999, np.nan))
    assert np.array_equal(one, other)
    clear = seedscv.overlay(cloudy(dates, cover=0), 0 * TRUTH)
    is_clear = ~cloudy(dates).mask.any(axis=2)
    assert np.corrcoef(one[is_clear].ravel(), clear[is_clear].ravel())[0, 1] > 0.97
    assert np.ptp(one[is_clear]) > 100
