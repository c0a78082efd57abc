"""Images as users hold them."""

import numpy as np
import pytest
from PIL import Image

import seedscv
from partitions import BACKENDS, assert_partition, plain_grid
from scenes import slanted_edge
from seedscv.metrics import asa


def read_only(image):
    image = image.copy()
    image.flags.writeable = False
    return image


def with_alpha(image):
    return np.dstack([image, np.full(image.shape[:2], 255, np.uint8)])


SAME_PICTURE = {
    "float64 0..1": lambda image: image / 255,
    "float32 0..1": lambda image: image.astype(np.float32) / 255,
    "float16 0..1": lambda image: (image / 255).astype(np.float16),
    "float32 0..255": lambda image: image.astype(np.float32),
    "uint16": lambda image: image.astype(np.uint16) * 257,
    "big-endian": lambda image: (image.astype(np.uint16) * 257).astype(">u2"),
    "int64": lambda image: image.astype(np.int64),
    "opaque alpha": with_alpha,
    "float with alpha": lambda image: with_alpha(image) / 255,
    "strided": lambda image: image.repeat(2, axis=1)[:, ::2],
    "negative strides": lambda image: image[::-1].copy()[::-1],
    "Fortran order": np.asfortranarray,
    "read-only": read_only,
    "PIL": Image.fromarray,
    "lists": np.ndarray.tolist,
}
PICTURES = {
    "colour": lambda image: image,
    "grey": lambda image: image[..., 1],
    "dim": lambda image: image // 9 + 40,
}


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::3, ::3].copy()


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize("form", SAME_PICTURE)
def test_one_picture_gives_one_result(photo, picture, form):
    image = PICTURES[picture](photo)
    assert np.array_equal(
        seedscv.segment(SAME_PICTURE[form](image), 80), seedscv.segment(image, 80)
    )


def test_channel_order_and_axis(photo):
    expected = seedscv.segment(photo, 80)
    assert np.array_equal(seedscv.segment(photo[..., ::-1], 80, color="bgr"), expected)
    for axis in 0, 1, -3:
        moved = np.moveaxis(photo, -1, axis).copy()
        assert np.array_equal(seedscv.segment(moved, 80, channel_axis=axis), expected)
    assert not np.array_equal(seedscv.segment(photo, 80, color="raw"), expected)


def test_a_pil_image_knows_its_own_axes(photo):
    assert seedscv.segment(Image.fromarray(photo), 80, channel_axis=0).shape == photo.shape[:2]


def test_grey_is_grey_however_it_is_stored(photo):
    grey = photo[..., 0]
    expected = seedscv.segment(grey, 80, channel_axis=None)
    for stored in grey[..., None], np.dstack([grey] * 3):
        assert np.array_equal(seedscv.segment(stored, 80), expected)


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr"])
def test_pil_images_are_segmented_by_their_colours(photo, mode):
    image = Image.fromarray(photo).convert(mode)
    assert np.array_equal(seedscv.segment(image, 80), seedscv.segment(image.convert("RGB"), 80))


def noisy(level=1.0, channels=None):
    shape = slanted_edge().shape + (() if channels is None else (channels,))
    return np.random.default_rng(0).normal(0, level, shape)


def with_hot_pixels(image, value):
    image[::17, ::23] = value
    return image


def with_patch(image, value):
    image[:, :12] = value
    return image


def in_one_band(edge, bands, band, noise):
    cube = 100 + noisy(noise, bands)
    cube[..., band] += 20 * edge
    return cube


FAINT_EDGES = {
    "bool": lambda edge: edge,
    "12-bit": lambda edge: (900 + 600 * edge + noisy(30)).astype(np.uint16),
    "signed": lambda edge: (-1000 + 300 * edge + noisy(15)).astype(np.int16),
    "negative floats": lambda edge: (-5 + 0.01 * edge + noisy(0.0005)).astype(np.float32),
    "tiny floats": lambda edge: 1e-200 * (edge + noisy(0.05)),
    "huge floats": lambda edge: 1e307 * (edge * 20 - 10 + noisy()),
    "large offset": lambda edge: 10**12 + 5 * edge.astype(np.int64),
    "two grey levels apart": lambda edge: (120 + 2 * edge).astype(np.uint8),
    "faint on a strong colour": lambda edge: np.uint8([200, 30, 30] + edge[..., None] * [0, 3, 0]),
    "hot pixels": lambda edge: with_hot_pixels(np.uint16(200 + 40 * edge + noisy(2)), 65535),
    "dead pixels": lambda edge: with_hot_pixels(0.5 + 0.1 * edge + noisy(0.005), -9999),
    "a saturated lamp": lambda edge: with_patch(np.uint16(1000 + 100 * edge), 65535),
    "a no-data border": lambda edge: with_patch(10 + 5 * edge + noisy(0.2), -9999),
    "no-data and saturation": lambda edge: with_hot_pixels(
        with_patch(1 + edge + noisy(0.05), -3e38), 1e9
    ),
    "depth with holes": lambda edge: np.dstack(
        [128 + noisy(3, 3), with_patch(2000 + 50 * edge + noisy(2), 0)]
    ),
    "noise on an empty ground": lambda edge: edge * (1000 + noisy(5)),
    "depth": lambda edge: np.dstack([128 + noisy(3, 3), 2 + 0.3 * edge]),
    "flow": lambda edge: np.dstack([128 + noisy(3, 3), noisy(0.1), -4 * edge + noisy(0.1)]),
    "last of 200 bands": lambda edge: in_one_band(edge, 200, 199, 0),
    "one of 200 noisy bands": lambda edge: in_one_band(edge, 200, 77, 1),
    "one of 8 noisy bands": lambda edge: in_one_band(edge, 8, 6, 1),
    "one of 5 noisy bands": lambda edge: in_one_band(edge, 5, 4, 1),
}


@pytest.mark.parametrize("backend", BACKENDS[:2])
@pytest.mark.parametrize("name", FAINT_EDGES)
def test_boundaries_follow_the_real_range(name, backend):
    edge = slanted_edge()
    assert asa(plain_grid(edge.shape, 4, 6), edge) < 0.97
    assert asa(seedscv.segment(FAINT_EDGES[name](edge), 24, backend=backend), edge) > 0.995


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_no_band_is_ignored_when_each_shows_something_else(backend):
    rows, columns = np.indices((150, 200))
    truth = np.zeros(rows.shape, int)
    for band in range(12):
        truth[np.hypot(rows - 27 - band // 4 * 47, columns - 28 - band % 4 * 48) < 17] = band + 1
    cube = truth[..., None] == np.arange(1, 13)
    labels = seedscv.segment(cube, 150, backend=backend)
    grid = plain_grid(truth.shape, 10, 15)
    for disc in np.moveaxis(cube, -1, 0):
        assert 1 - asa(labels, disc) < (1 - asa(grid, disc)) / 4


def test_a_small_object_on_a_plain_ground_is_found():
    image = np.zeros((600, 800), np.float32)
    image[301:307, 403:409] = 1e-3
    labels = seedscv.segment(image, 5000)
    assert (image[np.isin(labels, labels[image > 0])] > 0).mean() > 0.9


@pytest.mark.parametrize(
    ("shape", "count"),
    [((1, 500), 50), ((500, 1), 50), ((12, 12), 100), ((9, 14), 6), ((3, 400), 7)],
)
def test_thumbnails_and_strips_follow_the_image(shape, count):
    along = np.indices(shape)[np.argmax(shape)]
    edge = along >= round(0.466 * max(shape))
    labels = seedscv.segment(edge * 200, count)
    assert_partition(labels, count)
    assert asa(labels, edge) == 1


def test_a_masked_array_brings_its_mask(photo):
    bands = np.moveaxis(photo, -1, 0).astype(float)
    bands[1, 20:70, 30:90] = np.nan
    labels = seedscv.segment(np.ma.masked_invalid(bands), 80, channel_axis=0)
    assert np.array_equal(labels, seedscv.segment(photo, 80, mask=np.isfinite(bands[1])))
