"""merge_tree: every count from one run."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from partitions import BACKENDS, assert_partition, needs_numba
from scenes import make_scene
from seedscv import metrics
from strategies import images, masks


@pytest.fixture(scope="module")
def tree(coffee):
    return seedscv.merge_tree(coffee[::2, ::2])


@pytest.mark.filterwarnings("ignore:mask has")
@settings(max_examples=60)
@given(images(["u1", "f4"]), st.sampled_from([None, 1, 7, 300, 20_000]), st.data())
def test_every_count_is_exact_connected_and_nested(image, finest, data):
    mask = data.draw(masks(image.shape))
    inside = np.ones(image.shape[:2], bool) if mask is None else mask
    tree, islands = (
        seedscv.merge_tree(image, finest, mask=mask, channel_axis=2),
        ndimage.label(inside)[1],
    )
    assert tree.n_segments >= min(finest or 1600, inside.sum()) or islands > (finest or 1600)
    counts = data.draw(st.lists(st.integers(1, max(tree.n_segments, 1)), min_size=2, max_size=4))
    maps = [tree.labels(count) for count in sorted(counts)]
    for count, labels in zip(sorted(counts), maps, strict=True):
        assert np.array_equal(labels >= 0, inside)
        if islands:
            assert labels.max() + 1 == max(count, islands)
            assert metrics.is_connected(labels, mask=inside)
    for coarse, fine in pairwise(maps):
        assert metrics.asa(fine, coarse) == 1
    assert not tree.contours()[~inside].any()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_few_regions_are_found_in_noise(backend):
    image, truth = make_scene("noise", 2)
    tree = seedscv.merge_tree(image, 100, backend=backend, start_label=1)
    assert tree.n_segments == 100
    assert_partition(tree.labels(100), 100, start_label=1)
    assert metrics.asa(tree.labels(10), truth) > 0.97


@needs_numba
def test_the_same_with_and_without_numba(coffee, tree):
    slow = seedscv.merge_tree(coffee[::2, ::2], backend="reference")
    assert np.array_equal(slow.labels(37), tree.labels(37))
    assert np.array_equal(slow.contours(), tree.contours())


def test_contours_lie_on_the_finest_boundaries_and_rank_the_counts(tree):
    contours = tree.contours()
    assert contours.dtype == np.float32
    assert contours.max() <= 1
    assert np.array_equal(contours > 0, seedscv.boundaries(tree.labels(tree.n_segments)))
    for count in 2, 20, 400:
        lasting = seedscv.boundaries(tree.labels(count))
        assert contours[lasting].min() >= contours[~lasting].max()


def test_a_tree_outlives_later_calls_and_pickling(coffee, tree):
    before = tree.labels(50)
    seedscv.merge_tree(coffee[1::2, 1::2][::-1])
    tree.labels(50)[...] = 0
    assert np.array_equal(pickle.loads(pickle.dumps(tree)).labels(50.0), before)


def test_counts_that_it_cannot_give(tree):
    with pytest.raises(ValueError, match=r"finest count, 1600.*merge_tree\(image, 2000\)"):
        tree.labels(2000)
    with pytest.raises(ValueError, match="n must be at least 1"):
        tree.labels(0)


def test_specks_that_take_the_labels_are_named(coffee):
    mask = np.zeros((200, 200), bool)
    mask[:120], mask[130::8, ::8] = True, True
    with pytest.warns(UserWarning, match="226 islands.*specks='drop'"):
        seedscv.merge_tree(coffee[:200, :200], mask=mask).labels(300)
    labels = seedscv.merge_tree(coffee[:200, :200], mask=mask, specks="drop").labels(300)
    assert np.array_equal(np.unique(labels[:120]), range(300))


def test_given_labels_are_the_leaves(coffee):
    init = seedscv.segment(coffee[::2, ::2], 50)
    tree = seedscv.merge_tree(coffee[::2, ::2], init=init, levels=1, iterations=0)
    assert tree.n_segments == 50
    assert metrics.asa(init, tree.labels(50)) == metrics.asa(init, tree.labels(7)) == 1
