"""No superpixel is under `min_size`, a whole island aside, and the count stays exact."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from partitions import BACKENDS, assert_consecutive_pieces, assert_partition, needs_numba
from scenes import fields, painted
from seedscv._merging import min_size
from seedscv.large import segment_tiled, segment_volume_tiled
from seedscv.metrics import asa
from strategies import counts, images, masks


def assert_sizes(labels, least):
    inside = labels >= 0
    islands = ndimage.label(inside)[0][inside]
    sizes = np.bincount(labels[inside])[labels[inside]]
    assert ((sizes >= least) | (sizes == np.bincount(islands)[islands])).all()


def blobs(shape, seed=0):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.random(shape), 5)
    return (field > np.quantile(field, 0.4)) | (rng.random(shape) < 0.0005)


@pytest.mark.parametrize("backend", BACKENDS[:2])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_it_costs_little_accuracy(backend, share):
    truth = fields((200, 240), 14)
    image = painted(truth, np.random.default_rng(0).uniform(0, 255, (14, 3)), 10, "u1")
    labels = seedscv.segment(image, 200, min_size=int(240 * share), backend=backend)
    assert_partition(labels, 200)
    assert_sizes(labels, int(240 * share))
    assert asa(labels, truth) > 0.99 - 0.03 * (share > 0.5)


@settings(max_examples=60)
@given(images(["u1"]), counts, st.sampled_from([0.5, 1, 0.9, 0.1]))
def test_any_size_up_to_the_mean_fits_a_rectangle(image, count, share):
    count = min(count, 300, image[..., 0].size)
    least = int(image[..., 0].size // count * share)
    labels = seedscv.segment(image, count, channel_axis=2, min_size=least)
    assert_partition(labels, count)
    assert_sizes(labels, least)


@pytest.mark.filterwarnings("ignore:mask ")
@settings(max_examples=60)
@given(images(["u1"]), st.integers(1, 60), st.integers(1, 60), st.data())
def test_under_any_mask_it_holds_or_is_refused(image, count, least, data):
    mask = data.draw(masks(image.shape))
    try:
        labels = seedscv.segment(image, count, channel_axis=2, mask=mask, min_size=least)
    except ValueError as error:
        refusal = str(error)
        assert refusal.startswith(f"min_size={least} does not fit")
    else:
        assert_partition(labels, count, mask)
        assert_sizes(labels, least)


@pytest.mark.parametrize("options", [{}, {"preset": "accurate"}, {"compactness": 0.5}])
@pytest.mark.parametrize("share", [0.5, 0.7])
def test_a_ragged_mask(coffee, options, share):
    mask = blobs(coffee.shape[:2])
    least = int(share * mask.sum() / 300)
    labels = seedscv.segment(coffee, 300, mask=mask, min_size=least, **options)
    assert_partition(labels, 300, mask)
    assert_sizes(labels, least)


def test_labels_that_are_large_enough_keep_their_numbers(coffee):
    start = seedscv.segment(coffee, 200)
    sizes = np.bincount(start.ravel())
    labels = seedscv.segment(
        coffee, 200, init=start, iterations=0, levels=1, min_size=sizes.min() + 1
    )
    assert_sizes(labels, sizes.min() + 1)
    assert 0.98 < (labels == start).mean() < 1


def test_a_tree(coffee):
    tree = seedscv.merge_tree(coffee[::2, ::2], min_size=90)
    for count in tree.n_segments, 100:
        assert_partition(tree.labels(count), count)
        assert_sizes(tree.labels(count), 90)


@needs_numba
@pytest.mark.parametrize(("share", "is_masked"), [(0.5, False), (1, False), (0.5, True)])
def test_a_volume(share, is_masked):
    volume = ndimage.gaussian_filter(np.random.default_rng(1).random((20, 40, 50)), 1.5)
    mask = blobs(volume.shape) if is_masked else np.ones(volume.shape, bool)
    least = int(share * mask.sum() / 100)
    labels = seedscv.segment_volume(volume, 100, mask=mask, spacing=(2, 1, 1), min_size=least)
    assert_partition(labels, 100, mask)
    assert_sizes(labels, least)


@pytest.mark.parametrize(
    ("least", "seed"), [(70, None), (144, None), (40, 0), (70, 1), (100, 2), (140, 3)]
)
def test_tiles(coffee, least, seed):
    mask = None if seed is None else blobs(coffee.shape[:2], seed)
    labels = segment_tiled(coffee, 12, tile=128, mask=mask, min_size=least).compute()
    assert_partition(labels, labels.max() + 1, mask)
    assert_sizes(labels, least)


def thin_mask(kind, shape, seed):
    """Masks whose shapes leave `min_size` little room, and which tile edges cut into fragments."""
    rng, position = np.random.default_rng(seed), np.indices(shape)
    if kind == "river":
        middle = shape[-2] * (0.5 + 0.3 * np.sin(position[-1] / rng.uniform(8, 20)))
        return abs(position[-2] - middle) < rng.uniform(1.5, 4)
    if kind == "comb":
        return (position[-1] % 3 == 0) | (position[-2] == rng.integers(shape[-2]))
    if kind == "dust":
        return rng.random(shape) < (0.62 if len(shape) == 2 else 0.35)
    return abs(ndimage.gaussian_filter(rng.normal(size=shape), 3)) < 0.1 / len(shape) ** 2


@pytest.mark.parametrize("kind", ["river", "comb", "dust", "web"])
@pytest.mark.parametrize(
    ("shape", "region_size", "tile", "least"),
    [((130, 200), 8, 64, 40), pytest.param((12, 50, 70), 4, 24, 40, marks=needs_numba)],
)
def test_tiles_under_a_thin_mask(kind, shape, region_size, tile, least):
    values, mask = np.random.default_rng(0).normal(size=shape), thin_mask(kind, shape, 1)
    segment = segment_tiled if len(shape) == 2 else segment_volume_tiled
    labels = segment(values, region_size, tile=tile, mask=mask, min_size=least).compute()
    assert_consecutive_pieces(labels, mask)
    assert_sizes(labels, least)


def test_tiles_keep_min_size_however_the_mask_is_given():
    mask = thin_mask("river", (130, 200), 2)
    values = np.ma.array(np.random.default_rng(0).normal(size=mask.shape), mask=~mask)
    labels = partial(segment_tiled, region_size=8, tile=64, min_size=40)
    expected = labels(values.data, mask=mask).compute()
    assert np.array_equal(labels(values).compute(), expected)
    assert np.array_equal(labels(da.from_array(values, 50)).compute(), expected)
    assert np.array_equal(labels(values.filled(np.nan), nodata=np.nan).compute(), expected)
    assert np.array_equal(labels(values.filled(np.nan), gaps="fill").compute(), expected)
    assert (labels(values.data, mask=np.zeros_like(mask)).compute() == -1).all()


def test_sizes_that_cannot_fit_are_refused():
    image = np.zeros((20, 30))
    with pytest.raises(ValueError, match=r"min_size=61 .* at most 60, or ask for 9 or fewer"):
        seedscv.segment(image, 10, min_size=61)
    with pytest.raises(ValueError, match=r"min_size=26 .*region_size=5"):
        segment_tiled(image, 5, min_size=26)
    with pytest.raises(ValueError, match="min_size must be at least 0"):
        seedscv.segment(image, 10, min_size=-1)
    with pytest.raises(ValueError, match="a video takes no min_size"):
        seedscv.Segmenter(10, min_size=5)
    assert seedscv.segment(image, 1, min_size=10**6).max() == 0


@needs_numba
def test_in_a_volume_too():
    with pytest.raises(ValueError, match="min_size=101 does not fit 10 labels into 1,000 voxels"):
        seedscv.segment_volume(np.zeros((10, 10, 10)), 10, min_size=101)


def test_a_refusal_tries_few_cuts(monkeypatch):
    cut_into, attempts = min_size.cut_into, []
    monkeypatch.setattr(min_size, "cut_into", lambda *args: attempts.append(1) or cut_into(*args))
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(200, 200)), 2)
    mask = field > np.quantile(field, 0.35)
    with pytest.raises(ValueError, match="labels into the shapes of this mask"):
        seedscv.segment(field, 200, mask=mask, specks="drop", min_size=121)
    assert 0 < len(attempts) < 200
