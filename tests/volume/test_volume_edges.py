"""segment_volume with an edge map."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks import phantoms
from benchmarks.volume_options import flooded
from partitions import assert_partition, needs_numba
from seedscv import segment_volume
from seedscv.metrics import asa

pytestmark = needs_numba

SIDES = st.sampled_from([1, 2, 3, 8, 17, 33])
VOLUME = np.random.default_rng(0).normal(size=(12, 30, 34))
WALL = np.indices(VOLUME.shape).sum(axis=0) == 33


@pytest.mark.parametrize(
    ("shape", "spacing"), [((48, 96, 96), (1, 1, 1)), ((8, 128, 128), (10, 1, 1))]
)
def test_a_good_map_matches_its_watershed(shape, spacing):
    volume, cells, _ = phantoms.membranes(41, shape, spacing, cells=True)
    edges = phantoms.membrane_map(cells, spacing)
    peer = flooded(edges, spacing, 4)
    labels = segment_volume(volume, peer.max(), spacing=spacing, edges=edges)
    assert_partition(labels, peer.max())
    assert asa(labels, cells) >= max(asa(peer, cells) - 0.002, 0.94)
    assert asa(segment_volume(volume, peer.max(), spacing=spacing), cells) < 0.9


def test_the_volume_decides_where_the_map_has_no_edge():
    is_bright = np.indices(VOLUME.shape)[2] > 20
    labels = segment_volume(VOLUME + 20 * is_bright, 12, edges=WALL)
    side = np.sign(np.indices(VOLUME.shape).sum(axis=0) - 33)
    assert asa(labels, is_bright) > 0.98
    assert not set(labels[side < 0]) & set(labels[side > 0])


def test_the_range_of_the_map_makes_no_difference_and_a_constant_map_is_ignored():
    labels = segment_volume(VOLUME, 20, edges=WALL)
    for same in WALL * np.uint8(255), np.asfortranarray(WALL * 1e-6), WALL - 5.0:
        assert np.array_equal(segment_volume(VOLUME, 20, edges=same), labels)
    constant = segment_volume(VOLUME, 20, edges=np.ones(VOLUME.shape))
    assert np.array_equal(constant, segment_volume(VOLUME, 20))


@pytest.mark.filterwarnings("ignore:mask has")
@settings(max_examples=100)
@given(
    shape=st.tuples(SIDES, SIDES, SIDES),
    count=st.integers(1, 40) | st.integers(1, 3000),
    spacing=st.tuples(*[st.sampled_from([1, 1, 10])] * 3),
    sigmas=st.tuples(*[st.sampled_from([0, 1, 3])] * 3),
    kept=st.sampled_from([1, 0.9, 0.5]),
    is_binary=st.booleans(),
)
def test_any_map_keeps_the_contract(shape, count, spacing, sigmas, kept, is_binary):
    rng = np.random.default_rng(count)
    volume, edges, field = (ndimage.gaussian_filter(rng.normal(size=shape), s) for s in sigmas)
    mask = field <= np.quantile(field, kept)
    edges = np.where(mask, edges > 0 if is_binary else edges, np.nan)
    labels = segment_volume(volume, count, spacing=spacing, mask=mask, edges=edges)
    assert_partition(labels, count, mask)
