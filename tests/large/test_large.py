import doctest
import sys
import types
import weakref

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from clusters import computed_despite_a_lost_worker, local_cluster
from mosaic import bsds_mosaic, seam_ratios
from partitions import assert_consecutive_pieces
from seedscv import metrics
from seedscv.large import _segment, segment_tiled


def tiled(array, region_size=12, tile=128, **options):
    return segment_tiled(array, region_size, tile=tile, **options).compute()


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[50:340, 100:490]


@pytest.fixture(scope="module")
def expected(photo):
    return tiled(photo)


class Watched:
    """An array that notes its reads."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.reads = array, array.shape, array.dtype, 0

    def __getitem__(self, index):
        self.reads += 1
        return self.array[index]


def test_the_example_runs():
    result = doctest.testmod(_segment)
    assert result.attempted
    assert not result.failed


def test_labels_are_valid_and_of_the_size_asked(photo, expected):
    assert_consecutive_pieces(expected)
    assert expected.dtype == np.int32
    assert expected.max() + 1 == pytest.approx(photo[..., 0].size / 12**2, rel=0.01)


def test_nothing_is_read_until_computed_and_then_each_tile_twice(photo):
    watched = Watched(photo[:256, :384])
    labels = segment_tiled(watched, 12, tile=128)
    assert isinstance(labels, da.Array)
    assert labels.chunks == ((128,) * 2, (128,) * 3)
    assert watched.reads == 0
    labels.compute()
    assert watched.reads == 2 * 6


def test_one_tile_is_an_ordinary_call(photo):
    labels = tiled(photo, tile=2048)
    assert np.array_equal(labels, seedscv.segment(photo, labels.max() + 1))


@pytest.mark.parametrize(
    ("hold", "options"),
    [
        (lambda image: da.from_array(image, (70, 95, 1)), {}),
        (lambda image: zarr.array(image, chunks=(64, 100, 3)), {}),
        (lambda image: da.from_zarr(zarr.array(image, chunks=(128, 128, 3))) / 255, {}),
        (lambda image: image.astype(np.uint16) * 257, {}),
        (lambda image: da.from_array(image.transpose(2, 0, 1), 99), {"channel_axis": 0}),
        (lambda image: image[..., ::-1], {"color": "bgr"}),
    ],
)
def test_how_the_image_is_held_makes_no_difference(photo, expected, hold, options):
    assert np.array_equal(tiled(hold(photo), **options), expected)


def test_the_scheduler_makes_no_difference(photo, expected):
    labels = segment_tiled(photo, 12, tile=128)
    assert np.array_equal(labels.compute(scheduler="synchronous"), expected)
    assert np.array_equal(labels.compute(num_workers=7), expected)
    assert np.array_equal(labels[100:140, 250:270].compute(), expected[100:140, 250:270])


def test_numba_makes_no_difference(photo):
    pytest.importorskip("numba")
    small = photo[:130, :140]
    compiled, plain = (tiled(small, 8, 64, backend=name) for name in ("numba", "reference"))
    assert_consecutive_pieces(plain)
    assert np.array_equal(compiled, plain)


@pytest.mark.parametrize(
    "options", [pytest.param({}, marks=pytest.mark.ximgproc), {"preset": "accurate"}]
)
def test_no_seams_on_a_mosaic_of_bsds(shared, options):
    image, truth = bsds_mosaic(shared, "val", 6, 4)
    labels = tiled(image, 20, 512, **options)
    whole = seedscv.segment(image, labels.max() + 1, **options)
    assert_consecutive_pieces(labels)
    assert metrics.asa(labels, truth) >= metrics.asa(whole, truth) - 0.002
    assert max(seam_ratios(labels, 512)) <= 2


@pytest.mark.parametrize("backend", ["auto", "numba"])
@pytest.mark.parametrize(("region_size", "tile"), [(16, 128), (10, 100), (8, 32)])
def test_no_seams_on_a_blank_image(backend, region_size, tile):
    labels = tiled(np.zeros((3 * tile, 4 * tile), np.uint8), region_size, tile, backend=backend)
    assert_consecutive_pieces(labels)
    # Tiles under eight regions across are segmented two by two.
    assert max(seam_ratios(labels, max(tile, 8 * region_size))) <= 2


def test_a_real_edge_on_a_seam_stays():
    image = np.zeros((256, 256, 3), np.uint8)
    image[:, 128:] = (200, 40, 40)
    labels = tiled(image)
    assert metrics.asa(labels, image[..., 0]) > 0.999


def test_the_noise_of_a_dark_tile_is_not_stretched():
    rng = np.random.default_rng(0)
    image = np.zeros((128, 256))
    image[:, 128:] = np.kron(rng.uniform(5000, 60000, (16, 16)), np.ones((8, 8)))
    noisy = image.copy()
    noisy[:, :128] += rng.uniform(0, 1, (128, 128))
    assert np.array_equal(tiled(noisy)[:, :64], tiled(image)[:, :64])
    assert not np.array_equal(tiled(noisy[:, :128]), tiled(image[:, :128]))


@pytest.mark.ximgproc  # our own engine keeps superpixels larger than this object
def test_one_small_object_on_a_blank_slide_is_found():
    image = np.full((640, 640, 3), 240, np.uint8)
    image[403:414, 290:301] = (240, 240, 120)
    labels, is_object = tiled(image), image[..., 2] == 120
    on_it = np.isin(labels, labels[is_object])
    assert on_it.sum() <= 1.2 * is_object.sum()


def test_masks_and_nodata_agree_and_hide_their_pixels(photo):
    rows, columns = np.indices(photo.shape[:2])
    inside = np.hypot(rows - 140, columns - 150) < 125
    labels = tiled(photo, mask=inside)
    assert_consecutive_pieces(labels, inside)
    assert labels.max() + 1 == pytest.approx(inside.sum() / 12**2, rel=0.03)
    assert np.array_equal(tiled(photo, mask=da.from_array(inside, 77)), labels)
    for nodata, dtype in (-9999, np.int16), (np.nan, np.float32), (-3.4028235e38, np.float32):
        image = np.where(inside[..., None], photo.astype(dtype), dtype(nodata))
        assert np.array_equal(tiled(image, nodata=nodata), labels)


def test_nodata_needs_every_channel_and_nan_only_one():
    image = np.ones((40, 40, 2), np.float32)
    image[0, 0], image[1, 1], image[2, 2] = (0, 0), (0, 1), (1, np.nan)
    assert np.argwhere(tiled(image, nodata=0) < 0).tolist() == [[0, 0], [2, 2]]


def test_specks_do_not_use_up_the_superpixels_of_the_land(photo):
    inside = np.zeros((128, 256), bool)
    inside[:, :64] = inside[::2, 66::2] = True
    labels = tiled(photo[:128, :256], mask=inside)
    assert_consecutive_pieces(labels, inside)
    assert len(np.unique(labels[:, :64])) == pytest.approx(128 * 64 / 12**2, rel=0.1)


def test_all_masked(photo):
    assert not tiled(photo, mask=np.zeros(photo.shape[:2], bool), start_label=1).any()


@settings(max_examples=60)
@given(
    height=st.integers(1, 110),
    width=st.integers(1, 110),
    region_size=st.integers(1, 7),
    spare=st.integers(0, 30),
    kept=st.sampled_from([1, 1, 0.95, 0.6, 0.1]),
    grain=st.sampled_from([1, 5, 30]),
    start=st.integers(-3, 3),
)
def test_any_shape_and_mask(coffee, height, width, region_size, spare, kept, grain, start):
    cells = np.random.default_rng(spare).random((110, 110)) < kept
    inside = cells[np.ix_(np.arange(height) // grain, np.arange(width) // grain)]
    tile = max(4 * region_size, 16) + spare
    labels = tiled(coffee[:height, :width, 1], region_size, tile, mask=inside, start_label=start)
    assert_consecutive_pieces(labels, inside, start)


def test_labels_have_64_bits_where_they_need_them(photo, expected):
    huge = np.broadcast_to(np.uint8(0), (100_000, 100_000))
    assert segment_tiled(huge, 3, tile=8192).dtype == np.int32
    assert segment_tiled(huge, 2, tile=8192).dtype == np.int64
    assert segment_tiled(huge, 32, tile=8192, nodata=0).dtype == np.int64
    start = 2**31 - 10
    assert np.array_equal(tiled(photo, start_label=start), expected.astype(np.int64) + start)


@pytest.mark.parametrize("chunks", [32, (50, 45)])
def test_a_dask_input_is_not_held_between_the_passes(chunks):
    alive, most = weakref.WeakValueDictionary(), 0

    def watch(block):
        nonlocal most
        made = block.copy()
        alive[id(made)] = made
        most = max(most, len(alive))
        return made

    image = da.zeros((1200, 64), chunks=chunks, dtype=np.uint8)
    labels = segment_tiled(image.map_blocks(watch, meta=image._meta), 4, tile=32)
    labels.max().compute(scheduler="synchronous")
    assert 0 < most < image.npartitions / 3


@pytest.mark.parametrize("removed", ["module", "function", "method"])
def test_without_dasks_private_parts_the_labels_are_the_same(photo, expected, monkeypatch, removed):
    image = da.from_array(photo, 100) + 0
    private = types.ModuleType("dask._task_spec")
    if removed == "method":
        vars(private).update(vars(sys.modules["dask._task_spec"]))
        private.convert_legacy_graph = lambda graph: dict.fromkeys(graph, object())
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "dask._task_spec", None if removed == "module" else private)
        patch.delitem(sys.modules, "seedscv.large._graph", raising=False)
        patch.delitem(sys.modules, "seedscv.large._inputs", raising=False)
        with pytest.warns(UserWarning, match="stays in memory between the two passes"):
            labels = segment_tiled(image, 12, tile=128)
    assert np.array_equal(labels.compute(), expected)


def test_an_input_that_changes_is_refused():
    class Shrinking(Watched):
        def __getitem__(self, index):
            return super().__getitem__(index) * (self.reads == 1)

    with pytest.raises(ValueError, match="changed between the two passes"):
        tiled(Shrinking(np.ones((50, 50))), nodata=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"array": "big.tif"}, "not a file name"),
        ({"array": None}, "array is None"),
        ({"array": zarr.group()}, "is a group"),
        ({"array": np.zeros((3, 90, 90))}, "channel_axis=0"),
        ({"array": np.zeros((2, 9, 9, 3))}, r"\(H, W\) or \(H, W, C\)"),
        ({"array": np.zeros((0, 9))}, "not be empty"),
        ({"array": np.zeros((9, 9), complex)}, "complex128"),
        ({"array": da.ones((9, 9))[da.ones(9) > 0]}, "compute_chunk_sizes"),
        ({"array": np.broadcast_to(0, (10**6, 10**6)), "tile": 64}, "use a larger tile"),
        ({"array": np.broadcast_to(0, (10**5, 10**5)), "tile": 50_000}, "use smaller ones"),
        ({"array": np.full((9, 9), np.nan)}, "nodata=np.nan"),
        ({"region_size": 0}, "region_size must be"),
        ({"region_size": 2.5}, "region_size must be a whole number"),
        ({"tile": 20}, "at least 48"),
        ({"mask": np.ones((9, 9))}, r"mask must have .* \(200, 200\)"),
        ({"nodata": -9999}, "cannot occur in an array of uint8"),
        ({"nodata": (0, 0, 0)}, "one number"),
        ({"n_segments": 400}, "follows from region_size"),
        ({"time_budget": 1}, "takes no time_budget"),
        ({"init": np.zeros((200, 200), int)}, "takes no init"),
        ({"convert2lab": True}, "not an option"),
        ({"edges": np.ones((9, 9))}, r"edges must have .* \(200, 200\)"),
        ({"edges": np.full((200, 200), np.nan)}, "edges has NaN"),
        ({"sigma": 30, "tile": 100}, "too wide for tiles"),
        ({"backend": "opencv", "prior": "edge"}, "cannot honour"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tiled(**{"array": np.zeros((200, 200), np.uint8)} | change)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[large\]'|install\.py large"):
        segment_tiled(np.zeros((9, 9)), 3)


def test_a_cluster_gives_the_same_labels_even_if_it_loses_a_worker(photo, expected, tmp_path):
    with local_cluster(tmp_path) as client:
        persisted = da.from_array(photo, 100).persist()
        assert np.array_equal(segment_tiled(persisted, 12, tile=128).compute(), expected)
        del persisted

        labels = segment_tiled(photo, 12, tile=128)
        assert np.array_equal(computed_despite_a_lost_worker(client, labels, tmp_path), expected)
