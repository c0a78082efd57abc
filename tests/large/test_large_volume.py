"""segment_volume_tiled."""

import dask.array as da
import dask.optimization
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import phantoms
from benchmarks.large_volume import face_ratios
from clusters import computed_despite_a_lost_worker, local_cluster
from partitions import assert_consecutive_pieces, needs_numba
from seedscv import segment_volume
from seedscv.large import segment_volume_tiled
from seedscv.metrics import asa

pytestmark = needs_numba


def tiled(array, region_size=4, tile=32, **options):
    return segment_volume_tiled(array, region_size, tile=tile, **options).compute()


@pytest.fixture(scope="module")
def scan():
    return phantoms.nuclei(41, (56, 60, 90))[0]


@pytest.fixture(scope="module")
def expected(scan):
    return tiled(scan)


def test_labels_are_valid_and_of_the_size_asked(expected):
    assert_consecutive_pieces(expected)
    assert expected.dtype == np.int32
    assert expected.max() + 1 == pytest.approx(expected.size / 4**3, rel=0.01)


def test_neither_the_store_nor_the_scheduler_makes_a_difference(scan, expected):
    stored = segment_volume_tiled(zarr.array(scan, chunks=(9, 50, 40)), 4, tile=32)
    assert np.array_equal(stored.compute(scheduler="synchronous"), expected)
    lazy = segment_volume_tiled(da.from_array(scan[:, None], 25), 4, tile=32, channel_axis=1)
    assert np.array_equal(lazy.compute(num_workers=7), expected)


def test_a_cluster_gives_the_same_labels_even_if_it_loses_a_worker(scan, expected, tmp_path):
    with local_cluster(tmp_path) as client:
        labels = segment_volume_tiled(scan, 4, tile=32)
        assert np.array_equal(computed_despite_a_lost_worker(client, labels, tmp_path), expected)


@pytest.mark.parametrize(
    ("make", "shape", "tile"),
    [
        (phantoms.ct, (96, 112, 128), 64),
        (phantoms.nuclei, (96, 96, 96), 64),
        (phantoms.membranes, (24, 224, 224), (16, 128, 128)),
    ],
)
def test_tiles_leave_no_seams_and_lose_little(make, shape, tile):
    volume, truth, spacing = make(41, shape)
    labels = tiled(volume, 7, tile, spacing=spacing)
    assert_consecutive_pieces(labels)
    whole = segment_volume(volume, labels.max() + 1, spacing=spacing)
    assert asa(labels, truth) >= asa(whole, truth) - 0.005
    assert max(face_ratios(labels, tile)) <= 1.3


@pytest.mark.parametrize(("region_size", "tile"), [(8, 64), (5, 48)])
def test_no_seams_in_a_blank_volume(region_size, tile):
    labels = tiled(np.zeros((2 * tile,) * 3, np.uint8), region_size, tile)
    assert max(face_ratios(labels, tile)) <= 1.3


def test_a_map_of_edges_holds_across_tiles():
    volume, cells, spacing = phantoms.membranes(41, (48, 96, 96), (1, 1, 1), cells=True)
    edges = phantoms.membrane_map(cells, spacing)
    labels = tiled(volume, 6, 48, edges=da.from_array(edges, 40))
    assert_consecutive_pieces(labels)
    assert (
        asa(labels, cells)
        >= asa(segment_volume(volume, labels.max() + 1, edges=edges), cells) - 0.005
    )
    assert max(face_ratios(labels, 48)) <= 1.3


def test_masks_and_nodata_agree(scan):
    inside = np.indices(scan.shape).sum(axis=0) < 110
    labels = tiled(scan, mask=inside)
    assert_consecutive_pieces(labels, inside)
    assert np.array_equal(tiled(np.where(inside, scan, 0), nodata=0), labels)


@settings(max_examples=25)
@given(
    shape=st.tuples(*[st.sampled_from([1, 7, 37, 56])] * 3),
    region_size=st.integers(1, 5),
    spare=st.integers(0, 9),
    spacing=st.tuples(*[st.sampled_from([1, 1, 6])] * 3),
    kept=st.sampled_from([1, 0.95, 0.6, 0.1]),
    grain=st.sampled_from([1, 5, 20]),
    has_edges=st.booleans(),
    start=st.integers(-1, 1),
)
def test_any_shape_and_mask(
    scan, shape, region_size, spare, spacing, kept, grain, has_edges, start
):
    cells = np.random.default_rng(spare).random(shape) < kept
    inside = cells[np.ix_(*(np.arange(side) // grain for side in shape))]
    volume = scan[tuple(map(slice, shape))]
    options = {"spacing": spacing, "mask": inside, "edges": volume[::-1] if has_edges else None}
    labels = tiled(volume, region_size, 20 + spare, start_label=start, **options)
    assert_consecutive_pieces(labels, inside, start)


@pytest.mark.parametrize("axis", range(3))
def test_a_chunk_waits_for_no_more_than_the_next_plane_of_tiles(axis):
    labels = segment_volume_tiled(np.zeros(np.roll((320, 64, 64), axis), np.uint8), 4, tile=32)
    needed = labels.blocks[0, 0, 0]
    graph, _ = dask.optimization.cull(dict(needed.dask), needed.__dask_keys__())
    assert sum(key[0].startswith("segment-") for key in graph) == 2 * 2 * 2


class Unread:
    shape, dtype = (200, 200, 200), np.dtype(np.uint8)

    def __getitem__(self, index):
        raise AssertionError("the volume was read")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"array": "big.zarr"}, "not a file name"),
        ({"array": np.zeros((9, 9))}, r"use segment_tiled\(\)|use segment\(\)"),
        ({"array": np.zeros((2, 9, 9, 9))}, "channel_axis"),
        ({"array": np.broadcast_to(0, (10**5,) * 3)}, "use a larger tile"),
        ({"array": np.broadcast_to(0, (4000,) * 3), "tile": 2000}, "use smaller ones"),
        ({"region_size": 0}, "region_size must be"),
        ({"tile": 20}, "at least 32"),
        ({"tile": (64, 64)}, "one number, or three"),
        ({"spacing": (1, 1)}, "spacing must be three"),
        ({"mask": np.ones((9, 9, 9))}, r"mask must have .* \(200, 200, 200\)"),
        ({"edges": np.ones((200, 200))}, r"edges must have .* \(200, 200, 200\)"),
        ({"nodata": -1}, "cannot occur"),
        ({"n_segments": 400}, "follows from region_size"),
        ({"bins": 5}, "bins"),
        ({"min_size": 600}, "at most 512"),
        ({"sigma": 30}, "too wide for tiles"),
    ],
)
def test_bad_input_is_named_before_a_voxel_is_read(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        segment_volume_tiled(**{"array": Unread(), "region_size": 8, "tile": 64} | change)
