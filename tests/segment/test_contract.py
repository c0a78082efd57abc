"""What segment() promises for every input that it accepts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from partitions import BACKENDS, assert_partition
from strategies import counts, images, masks, own_options

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:This OpenCV has no SEEDS",
    "ignore:mask has",
    "ignore:preset='learned' has no effect",
)


@settings(max_examples=300)
@given(images(), counts, st.sampled_from([0, 1, -5, 1000]), st.data())
def test_exact_connected_and_repeatable(image, count, start_label, data):
    mask, before = data.draw(masks(image.shape)), image.copy()
    options = {"mask": mask, "start_label": start_label, "channel_axis": 2}
    labels = seedscv.segment(image, count, **options)
    assert labels.shape == image.shape[:2]
    assert_partition(labels, count, mask, start_label)
    assert np.array_equal(image, before)
    assert np.array_equal(labels, seedscv.segment(image, count, **options))


@settings(max_examples=200)
@given(images(), counts, st.data())
def test_every_option_keeps_the_contract(image, count, data):
    mask, options = data.draw(masks(image.shape)), data.draw(own_options(image.shape))
    assert_partition(
        seedscv.segment(image, count, mask=mask, channel_axis=2, **options), count, mask
    )


@settings(max_examples=80)
@given(images(["f4", "f8", "u1"]), counts, st.sampled_from(["smooth", "edge"]), st.data())
def test_values_outside_the_mask_have_no_influence(image, count, prior, data):
    mask = data.draw(masks(image.shape).filter(lambda mask: mask is not None))
    other = image.copy()
    other[~mask] = np.nan if image.dtype.kind == "f" else 201
    options = {"mask": mask, "prior": prior, "channel_axis": 2}
    assert np.array_equal(
        seedscv.segment(image, count, **options), seedscv.segment(other, count, **options)
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_mask_gets_all_the_superpixels_and_even_ones(coffee, backend):
    rows, columns = np.indices(coffee.shape[:2])
    ring = abs(np.hypot(rows - 200, columns - 300) - 130) < 50
    labels = seedscv.segment(coffee, 150, mask=ring, backend=backend)
    assert_partition(labels, 150, ring)
    sizes = np.bincount(labels[ring])
    assert sizes.mean() / 20 < sizes.min() < sizes.max() < 5 * sizes.mean()


@pytest.mark.parametrize("backend", BACKENDS)
def test_more_islands_than_segments_gives_one_label_each(coffee, backend):
    rows, columns = np.indices(coffee.shape[:2])
    islands = (rows % 100 < 30) & (columns % 100 < 30)
    assert seedscv.segment(coffee, 5, mask=islands, backend=backend).max() + 1 == 24


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("flat", [False, True])
def test_sizes_are_comparable(coffee, backend, flat):
    labels = seedscv.segment(np.zeros_like(coffee) if flat else coffee, 400, backend=backend)
    sizes = np.bincount(labels.ravel())
    assert sizes.mean() / 10 < sizes.min() <= sizes.max() < 5 * sizes.mean()


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_threads_and_earlier_calls_change_nothing(coffee, backend):
    crops = [coffee[top : top + 150, 100:300] for top in range(0, 240, 40)]
    alone = [seedscv.segment(crop, 60, backend=backend, iterations=3) for crop in crops]
    with ThreadPoolExecutor(4) as pool:
        together = pool.map(
            lambda crop: seedscv.segment(crop, 60, backend=backend, iterations=3), crops[::-1] * 4
        )
        for labels, expected in zip(together, alone[::-1] * 4, strict=True):
            assert np.array_equal(labels, expected)
