"""region_stats, adjacency, mean_color and pixel_indices, against scikit-image and plain loops."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from PIL import Image
from skimage import color, graph, measure, segmentation

import seedscv
from benchmarks.doc_examples import run_page
from seedscv._regions.boundaries import boundaries

label_maps = hnp.arrays(
    st.sampled_from([np.int16, np.int64, ">i4"]),
    hnp.array_shapes(min_dims=2, max_dims=3, max_side=7),
    elements=st.sampled_from([-3, -1, 0, 1, 2, 5, 30000]),
)
start_labels = st.sampled_from([-1, 0, 1])


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::3, ::3]


@pytest.fixture(scope="module")
def disc(photo):
    rows, columns = np.indices(photo.shape[:2])
    return np.hypot(rows - 60, columns - 100) < 55


@pytest.fixture(scope="module")
def labels(photo, disc):
    """Labels in scikit-image's convention: from 1, with 0 outside the mask."""
    return seedscv.segment(photo, 80, mask=disc, start_label=1)


def test_the_page_runs_and_its_mask_gives_even_superpixels():
    with warnings.catch_warnings(action="error", category=UserWarning):
        areas = run_page("docs/regions.md")["stats"]["area"]
    assert len(areas) == 400
    assert np.median(areas) > 0.5 * areas.mean()


def test_stats_match_regionprops(photo, labels):
    ours = pd.DataFrame(seedscv.region_stats(labels, photo, start_label=1))
    properties = ["label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"]
    theirs = pd.DataFrame(measure.regionprops_table(labels, photo, properties))
    assert list(ours) == [
        *("label", "area", "centroid_row", "centroid_col", "top", "left", "bottom", "right"),
        *("mean_0", "mean_1", "mean_2", "std_0", "std_1", "std_2"),
    ]
    assert len(ours) == 80
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), rtol=1e-10)


def test_adjacency_matches_the_region_adjacency_graph(labels):
    rag = graph.RAG(labels, connectivity=1)
    rag.remove_node(0)
    expected = sorted(sorted(edge) for edge in rag.edges)
    assert seedscv.adjacency(labels, start_label=1).tolist() == expected


def test_mean_color_matches_label2rgb(photo, labels):
    expected = color.label2rgb(labels, photo / 255, kind="avg", bg_label=0)
    np.testing.assert_allclose(seedscv.mean_color(photo / 255, labels, start_label=1), expected)
    in_bytes = seedscv.mean_color(photo, labels, start_label=1)
    assert in_bytes.dtype == np.uint8
    assert np.abs(in_bytes - 255 * expected).max() <= 0.5 + 1e-9


@given(label_maps, start_labels, st.sampled_from([float, np.int16]))
def test_pixels_stats_and_means_match_a_loop(labels, start, dtype):
    image = np.random.default_rng(0).uniform(-32768, 32767, labels.shape).astype(dtype)
    stats = seedscv.region_stats(labels, image, start_label=start)
    pixels = seedscv.pixel_indices(labels, start_label=start)
    painted = seedscv.mean_color(image, labels, start_label=start)
    assert list(pixels) == stats["label"].tolist() == np.unique(labels[labels >= start]).tolist()
    assert not painted[labels < start].any()
    for row, label in enumerate(pixels):
        inside = labels == label
        coordinates = np.argwhere(inside)
        assert pixels[label].tolist() == np.flatnonzero(inside).tolist()
        box = [*coordinates.min(axis=0), *coordinates.max(axis=0) + 1]
        values = [image[inside].mean(), image[inside].std()]
        expected = [label, len(coordinates), *coordinates.mean(axis=0), *box, *values]
        assert [column[row] for column in stats.values()] == pytest.approx(expected)
        assert painted[inside] == pytest.approx(values[0] if dtype is float else round(values[0]))


@given(label_maps, start_labels)
def test_adjacency_counts_every_shared_edge(labels, start):
    edges = {}
    for grid in (labels.swapaxes(0, axis) for axis in range(labels.ndim)):
        for a, b in zip(grid[:-1].ravel().tolist(), grid[1:].ravel().tolist(), strict=True):
            if a != b and min(a, b) >= start:
                edges[min(a, b), max(a, b)] = edges.get((min(a, b), max(a, b)), 0) + 1
    pairs, lengths = seedscv.adjacency(labels, return_lengths=True, start_label=start)
    assert pairs.shape == (len(edges), 2)
    assert list(zip(map(tuple, pairs), lengths, strict=True)) == sorted(edges.items())


@given(label_maps)
def test_boundaries_are_where_neighbours_differ(labels):
    thick = segmentation.find_boundaries(labels.astype(int), connectivity=1, mode="thick")
    np.testing.assert_array_equal(boundaries(labels, thick=True), thick)
    steps = [
        np.diff(labels, 1, axis, append=labels.take([-1], axis)) for axis in range(labels.ndim)
    ]
    np.testing.assert_array_equal(boundaries(labels), np.any(steps, axis=0))


@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_a_volume_with_channels_matches_regionprops(channel_axis):
    random = np.random.default_rng(0)
    labels = random.integers(0, 9, (3, 4, 5)).repeat(2, 0).repeat(3, 2)
    volume = random.random((*labels.shape, 2))
    given = {"image": np.moveaxis(volume, -1, channel_axis), "channel_axis": channel_axis}
    ours = pd.DataFrame(seedscv.region_stats(labels, start_label=1, **given))
    properties = ["label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"]
    theirs = pd.DataFrame(measure.regionprops_table(labels, volume, properties))
    assert list(ours)[2:11] == [
        *("centroid_slice", "centroid_row", "centroid_col"),
        *("front", "top", "left", "back", "bottom", "right"),
    ]
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), rtol=1e-10)
    painted = np.moveaxis(seedscv.mean_color(labels=labels, **given), channel_axis, -1)
    assert np.allclose(painted[labels == 4], volume[labels == 4].mean(axis=0))


def test_more_labels_than_a_32_bit_pair_key_holds():
    labels = np.arange(100_000, dtype=np.int32).reshape(250, 400)
    pairs = seedscv.adjacency(labels)
    assert len(pairs) == 249 * 400 + 250 * 399
    assert set(np.diff(pairs).ravel()) == {1, 400}
    assert seedscv.pixel_indices(labels)[99_999].tolist() == [99_999]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e308])
def test_values_outside_the_mask_have_no_influence(photo, labels, disc, junk):
    spoilt = np.where(disc[..., None], photo, junk)
    stats = seedscv.region_stats(labels - 1, spoilt)
    np.testing.assert_equal(stats, seedscv.region_stats(labels - 1, photo * 1.0))
    means = seedscv.mean_color(spoilt, labels - 1)
    np.testing.assert_equal(means, seedscv.mean_color(photo * 1.0, labels, start_label=1))


def test_deviation_survives_a_large_offset():
    stats = seedscv.region_stats([[0, 0]], [[1e12 - 1, 1e12 + 1]])
    assert stats["std_0"].tolist() == [1]
    bright = np.full((1000, 1000), 65535, np.uint16)
    bright[0, 0] -= 1
    stats = seedscv.region_stats(np.zeros(bright.shape, int), bright)
    assert stats["std_0"][0] == pytest.approx(bright.std(), rel=1e-9)


@pytest.mark.parametrize("dtype", [bool, "u1", "i1", ">u2", "i4", "i8", "u8", "f2", "f4"])
def test_mean_color_keeps_the_type_at_its_largest_value(dtype):
    kind = np.dtype(dtype).kind
    top = 1 if kind == "b" else np.finfo(dtype).max if kind == "f" else np.iinfo(dtype).max
    image = np.full((3, 300), top, dtype)
    means = seedscv.mean_color(image, np.zeros((3, 300), int))
    assert means.dtype == image.dtype
    np.testing.assert_allclose(means.astype(float), float(top), rtol=1e-12)


def test_channels_first_and_palette_images(photo, labels):
    expected = seedscv.mean_color(photo, labels)
    first = seedscv.mean_color(photo.transpose(2, 0, 1), labels, channel_axis=0)
    np.testing.assert_array_equal(first, expected.transpose(2, 0, 1))
    palette = Image.fromarray(photo).quantize(16)
    np.testing.assert_array_equal(
        seedscv.mean_color(palette, labels), seedscv.mean_color(palette.convert("RGB"), labels)
    )


def test_named_dimensions_and_an_integral_float_select_the_channel_axis(photo, labels):
    first, expected = photo.transpose(2, 0, 1), seedscv.mean_color(photo, labels)
    named = xarray.DataArray(first, dims=("band", "y", "x"))
    for means in (
        seedscv.mean_color(named, labels),
        seedscv.mean_color(first, labels, channel_axis=0.0),
    ):
        np.testing.assert_array_equal(means, expected.transpose(2, 0, 1))
    np.testing.assert_equal(
        seedscv.region_stats(labels, named), seedscv.region_stats(labels, photo)
    )


def test_many_bands_are_each_measured(labels):
    image = np.random.default_rng(0).integers(0, 4096, (*labels.shape, 37), np.uint16)
    stats = seedscv.region_stats(labels, image, start_label=1)
    means = seedscv.mean_color(image, labels, start_label=1)
    region = image[labels == 5]
    assert [stats[f"mean_{band}"][4] for band in range(37)] == pytest.approx(region.mean(axis=0))
    assert [stats[f"std_{band}"][4] for band in range(37)] == pytest.approx(region.std(axis=0))
    assert (means[labels == 5] == np.rint(region.mean(axis=0))).all()


def test_pixel_indices_has_no_entry_for_the_outside_or_a_gap():
    pixels = seedscv.pixel_indices([[-1, 0, 2]])
    assert [label in pixels for label in (-1, 0, 1, 2, 3, "0")] == [0, 1, 0, 1, 0, 0]


def test_inputs_are_not_modified(labels):
    image = np.random.default_rng(0).random(labels.shape)
    before = image.copy(), labels.copy()
    seedscv.region_stats(labels, image)
    seedscv.mean_color(image, labels)
    np.testing.assert_equal((image, labels), before)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"labels": None}, TypeError, "labels.*None"),
        ({"labels": np.zeros((4, 5))}, TypeError, "astype"),
        ({"labels": np.zeros((4, 5, 3, 1), int)}, ValueError, r"labels.*\(4, 5, 3, 1\)"),
        ({"labels": np.zeros((4, 5, 3), int), "image": np.eye(4, 5)}, ValueError, "order of the"),
        ({"labels": np.zeros((0, 5), int)}, ValueError, "non-empty"),
        ({"labels": np.full((4, 5), 2**63, np.uint64)}, ValueError, "int64"),
        ({"image": np.zeros((5, 4))}, ValueError, r"\(5, 4\).*\(4, 5\)"),
        ({"image": np.zeros((3, 4, 5))}, ValueError, "channel_axis=0"),
        ({"image": np.zeros((4, 5, 0))}, ValueError, "image"),
        ({"image": np.zeros((4, 5), complex)}, TypeError, "image"),
        ({"channel_axis": 3}, ValueError, "channel_axis"),
        ({"channel_axis": None}, ValueError, "channel_axis"),
        ({"start_label": 0.5}, TypeError, "start_label"),
    ],
)
@pytest.mark.parametrize("function", ["region_stats", "mean_color"])
def test_bad_input_is_named(function, arguments, error, words):
    good = {"labels": np.zeros((4, 5), int), "image": np.zeros((4, 5, 3))}
    with pytest.raises(error, match=words):
        getattr(seedscv, function)(**good | arguments)
