"""Measured data, with no option set: scans, weak bands, grain, slopes and blurred borders."""

import numpy as np
import pytest
from scipy import ndimage

import seedscv
from benchmarks import instruments
from partitions import needs_numba, plain_grid
from scenes import painted
from seedscv.large import segment_tiled
from seedscv.metrics import asa


def in_a_clip(image, count):
    segmenter = seedscv.Segmenter(count)
    segmenter(np.roll(image, 1, axis=1))
    return segmenter(image)


def in_tiles(image, count):
    side = round(np.sqrt(image.shape[0] * image.shape[1] / count))
    return segment_tiled(image, side, tile=128).compute()


WAYS = [seedscv.segment, in_tiles, pytest.param(in_a_clip, marks=needs_numba)]


def score(labels, truth):
    return asa(labels, truth.clip(0), mask=truth >= 0)


def mean_score(way, generate, count, seeds=(0, 1), **settings):
    scenes = [generate(seed, **settings) for seed in seeds]
    return np.mean([score(way(values, count), truth) for values, truth in scenes])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("padding", "metal"), [(-3024, True), (-1000, False)])
def test_a_raw_slice_is_as_good_as_a_windowed_one(way, padding, metal):
    scan, truth = instruments.head(0, padding=padding, metal=metal)
    raw, windowed = (score(way(values, 400), truth) for values in (scan, scan.clip(-20, 100)))
    assert raw >= windowed - 0.01 > 0.96


@needs_numba
@pytest.mark.parametrize(("metal", "noise"), [(True, 3), (False, 3), (False, 4.5)])
def test_a_raw_head_is_as_good_as_a_windowed_one(metal, noise):
    scan, truth = instruments.head(0, (32, 128, 128), noise=noise, metal=metal)
    raw, windowed = (
        score(seedscv.segment_volume(values, 1000), truth) for values in (scan, scan.clip(-20, 100))
    )
    assert raw >= windowed - 0.01 > 0.96


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("bands", "noise"), [(200, 5), (30, 2.5)])
def test_many_weak_bands_add_up(way, bands, noise):
    assert mean_score(way, instruments.weak_bands, 200, bands=bands, noise=noise) >= 0.95


@pytest.mark.parametrize("generate", [instruments.grainy, instruments.speckled])
@pytest.mark.parametrize("surround", [0, 40])
def test_grain_does_not_pass_for_structure(generate, surround):
    def framed(values, count):
        picture = np.pad(values - values.min(), surround)
        labels = seedscv.segment(picture, count * picture.size // values.size)
        return labels[surround : surround + 256, surround : surround + 256]

    seeds = range(4)
    grid = mean_score(lambda values, _: plain_grid(values.shape, 10, 10), generate, 100, seeds)
    assert mean_score(framed, generate, 100, seeds) >= max(grid + 0.04, 0.865)


@needs_numba
@pytest.mark.parametrize("generate", [instruments.grainy, instruments.speckled])
def test_nor_in_a_volume(generate):
    def grid(values, _):
        return np.ravel_multi_index(np.indices(values.shape) // 12, (4, 8, 8))

    found, plain = (
        mean_score(way, generate, 256, shape=(48, 96, 96)) for way in (seedscv.segment_volume, grid)
    )
    assert found >= plain + 0.015


def test_a_clear_edge_in_grain_is_not_blurred():
    values, _ = instruments.grainy(0)
    rows, columns = np.indices(values.shape)
    is_spot = np.hypot(rows - 100, columns - 90) < 5
    labels = seedscv.segment(values + 25 * is_spot, 100)
    assert np.array_equal(np.isin(labels, labels[is_spot]), is_spot)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("ground", "least"), [("plane", 0.96), ("bowl", 0.94), ("hills", 0.9)])
def test_steps_on_a_slope(way, ground, least):
    assert mean_score(way, instruments.terraces, 225, ground=ground) >= least


def test_a_slope_under_few_superpixels():
    assert mean_score(seedscv.segment, instruments.terraces, 36) >= 0.9


@pytest.mark.parametrize("dtype", ["f4", "u1"])
@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((63, 63), 36),
        ((32, 40), 20),
        ((22, 22), 16),
        pytest.param((48, 40, 40), 100, marks=needs_numba),
        pytest.param((20, 20, 20), 40, marks=needs_numba),
    ],
)
def test_a_small_image_is_detrended(shape, count, dtype):
    position = np.indices(shape)
    truth = (position[-1] + 0.4 * position[-2] > 0.6 * shape[-1]).astype(int)
    truth += 2 * (position[-2] - 0.3 * position[-1] > 0.35 * shape[-2])
    values = painted(truth, [5, 25, 15, 35], 0.5, "f4") + 210 * position[0] / shape[0]
    segment = seedscv.segment if len(shape) == 2 else seedscv.segment_volume
    assert asa(segment(values.astype(dtype), count), truth) > 0.98


def test_fields_in_uneven_light():
    assert mean_score(seedscv.segment, instruments.uneven_light, 225) >= 0.95


@needs_numba
def test_steps_on_a_slope_in_a_volume():
    assert mean_score(seedscv.segment_volume, instruments.terraces, 300, shape=(48, 64, 64)) >= 0.95


def solid_share(labels):
    is_solid = ndimage.minimum_filter(labels, 2) == ndimage.maximum_filter(labels, 2)
    return np.unique(labels[is_solid]).size / (labels.max() + 1)


@needs_numba
@pytest.mark.parametrize(("blur", "count"), [(1, 300), (0.6, 300), (1, 1000)])
def test_supervoxels_are_not_skins(blur, count):
    volume, truth = instruments.blurred(0, (64, 64, 64), blur)
    labels = seedscv.segment_volume(volume, count)
    assert labels.max() + 1 == count
    assert solid_share(labels) >= 0.95
    assert asa(labels, truth) >= 0.96


@needs_numba
def test_a_thin_wall_is_no_skin():
    volume = np.random.default_rng(0).normal(100, 2, (40, 40, 40))
    volume[:, 5::10] -= 60
    labels, is_wall = seedscv.segment_volume(volume, 60), volume < 70
    assert asa(labels, is_wall) > 0.99
