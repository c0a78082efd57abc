"""Masks of many islands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from partitions import BACKENDS, assert_partition
from seedscv._prepare.islands import find_islands
from seedscv.large import segment_tiled
from strategies import rngs

pytestmark = pytest.mark.filterwarnings("error", "ignore:This OpenCV has no SEEDS")

LAND = np.zeros((200, 300), bool)
LAND[10:190, 10:170] = True
SPECKS = np.zeros_like(LAND)
SPECKS[10:190:12, 180:300:12] = SPECKS[10:190:12, 181:300:12] = True
MASK, SPECK_COUNT = LAND | SPECKS, 150


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::2, ::2]


def labels_on(labels, where):
    return len(np.unique(labels[where]))


@given(rngs, st.lists(st.integers(1, 9), min_size=2, max_size=4), st.floats(0, 1))
def test_islands_are_scipys(rng, shape, share):
    mask = rng.random(shape) < share
    islands = find_islands(mask)
    expected, count = ndimage.label(mask)
    assert np.array_equal(islands.paint(np.arange(1, count + 1)), expected)
    assert np.array_equal(islands.areas, np.bincount(expected.ravel())[1:])


@pytest.mark.parametrize("backend", BACKENDS)
def test_with_more_islands_than_labels_each_has_its_share(photo, backend):
    labels = seedscv.segment(photo, 100, mask=MASK, backend=backend)
    assert_partition(labels, 100, MASK)
    assert (labels_on(labels, LAND), labels_on(labels, SPECKS)) == (99, SPECK_COUNT)
    assert np.bincount(labels[MASK]).max() < 5 * MASK.sum() / 100


def test_otherwise_the_count_is_exact(photo):
    labels = seedscv.segment(photo, 300, mask=MASK)
    assert_partition(labels, 300, MASK)
    assert labels_on(labels, LAND) == 150


@pytest.mark.parametrize("count", [150 + 1, 299])
def test_specks_that_take_most_of_the_count_are_warned_of(photo, count):
    with pytest.warns(UserWarning, match='150 specks.*specks="extra".*specks="drop"') as caught:
        labels = seedscv.segment(photo, count, mask=MASK)
    assert caught[0].filename == __file__
    assert_partition(labels, count, MASK)


@pytest.mark.parametrize("count", [100, 200, 400])
def test_extra_and_drop(photo, count):
    alone = seedscv.segment(photo, count, mask=LAND, start_label=1)
    dropped = seedscv.segment(photo, count, mask=MASK, specks="drop", start_label=1)
    assert np.array_equal(dropped, alone)
    extra = seedscv.segment(photo, count, mask=MASK, specks="extra", start_label=1)
    assert_partition(extra, count + SPECK_COUNT, MASK, start_label=1)
    assert np.array_equal(extra[LAND], alone[LAND])


@pytest.mark.parametrize(("pixels", "is_kept"), [(24, False), (25, True)])
def test_a_speck_is_under_a_quarter_of_a_mean_superpixel(pixels, is_kept):
    mask = np.zeros((12, 100), bool)
    mask[0, :pixels] = mask[2:] = True
    mask[2, :pixels] = False
    labels = seedscv.segment(np.zeros(mask.shape), 10, mask=mask, specks="drop")
    assert (labels[0, 0] >= 0, labels.max()) == (is_kept, 9)


def test_dropping_most_of_a_mask_is_warned_of(photo):
    with pytest.warns(UserWarning, match="too scattered"):
        assert (seedscv.segment(photo, 10, mask=SPECKS, specks="drop") == -1).all()


def test_given_labels_keep_their_numbers(photo):
    first = seedscv.segment(photo, 320, mask=MASK)
    given = np.where(MASK, 319 - first, -1)
    again = seedscv.segment(photo, 320, mask=MASK, init=given, levels=1)
    assert (again == given)[MASK].mean() > 0.8
    assert np.array_equal(again[SPECKS], given[SPECKS])


def test_in_video_and_batches(photo):
    segmenter = seedscv.Segmenter(100, mask=MASK, init=seedscv.segment(photo, 100, mask=MASK))
    frames = [np.roll(photo, shift, axis=1) for shift in range(3)]
    followed = [segmenter(frame) for frame in frames]
    for labels in *followed, *seedscv.segment_many(frames, 100, mask=MASK):
        assert_partition(labels, 100, MASK)
    assert np.array_equal(followed[1][SPECKS], followed[2][SPECKS])


@pytest.mark.parametrize("lazy", [False, True])
def test_in_tiles(photo, lazy):
    import dask.array as da

    mask = MASK.copy()
    mask[190:193, 100] = True  # a spit of land, of which a tile sees one pixel
    given = da.from_array(mask, 70) if lazy else mask
    kept, dropped = (
        segment_tiled(photo, 12, tile=48, mask=given, specks=specks).compute()
        for specks in (None, "drop")
    )
    assert np.array_equal(kept >= 0, mask)
    assert np.array_equal(dropped >= 0, mask & ~SPECKS)
    for labels in kept, dropped:
        assert_partition(labels, labels.max() + 1, labels >= 0)
        assert abs(labels_on(labels, LAND) - LAND.sum() / 144) < 10
