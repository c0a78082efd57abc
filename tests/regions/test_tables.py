"""The optional columns of `region_stats`, and the same table computed tile by tile."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import SimpleITK
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from skimage import measure

import seedscv
from seedscv._regions import order_statistics, perimeters, tiles
from seedscv._regions.columns import BOUNDARY_COLUMN, Columns

PER_CHANNEL = ("minimum", "maximum", "median", "count")
label_maps = hnp.arrays(
    np.int32,
    hnp.array_shapes(min_dims=2, max_dims=3, max_side=7),
    elements=st.sampled_from([-1, 0, 1, 2, 5, 30000]),
)
dtypes = st.sampled_from(["?", "u1", ">i2", "i4", "u8", "f2", "f4", "f8"])


def median(inside, values):
    return np.median(values[inside])


def map_in_reverse(name, function, items):
    return map(function, items[::-1])


def values_for(labels, dtype, masked_fraction):
    random = np.random.default_rng(0)
    values = random.uniform(0, 200, (*labels.shape, 2)).astype(dtype)
    if values.dtype.kind == "f":
        odd = random.random(values.shape) < 0.05
        values[odd] = random.choice([np.nan, np.inf, -np.inf], odd.sum())
    return np.ma.array(values, mask=random.random(values.shape) < masked_fraction)


def test_an_image_matches_regionprops(coffee, monkeypatch):
    monkeypatch.setattr(perimeters, "_PIXELS_PER_CHUNK", 1000)
    monkeypatch.setattr(order_statistics, "_RUNS_PER_CHUNK", 300)
    photo = coffee[::3, ::3]
    labels = seedscv.segment(photo, 80, mask=photo[..., 0] > 40, start_label=1)
    extra = ["perimeter", "median", "minimum", "maximum"]
    ours = pd.DataFrame(seedscv.region_stats(labels, photo, start_label=1, extra=extra))
    usual = pd.DataFrame(seedscv.region_stats(labels, photo, start_label=1))
    pd.testing.assert_frame_equal(ours.iloc[:, : usual.shape[1]], usual, check_exact=True)
    properties = ["intensity_min", "intensity_max", "perimeter_crofton"]
    theirs = pd.DataFrame(
        measure.regionprops_table(labels, photo, properties, extra_properties=[median])
    )
    for name, peer in zip(extra, ["perimeter", "median", *properties], strict=False):
        np.testing.assert_allclose(ours.filter(like=name), theirs.filter(like=peer), rtol=1e-12)


@pytest.mark.parametrize(("spacing", "size"), [((2, 0.5), "area"), ((3, 0.5, 0.25), "volume")])
def test_physical_columns_match_regionprops(spacing, size):
    labels = np.random.default_rng(0).integers(1, 9, (4, 5, 6)[: len(spacing)]).repeat(2, 1)
    stats = seedscv.region_stats(labels, spacing=np.array(spacing))
    ours = pd.DataFrame(stats).filter(like="physical_")
    theirs = measure.regionprops_table(labels, None, ["area", "centroid"], spacing=spacing)
    assert (ours.columns[0], ours.columns[-1]) == (f"physical_{size}", "physical_centroid_col")
    np.testing.assert_allclose(ours, pd.DataFrame(theirs))
    assert stats["area"].sum() == labels.size


@pytest.mark.parametrize("spacing", [(1, 1), (0.3, 0.9), (1, 1, 1), (2, 0.5, 0.5), (0.7, 1, 2)])
def test_the_boundary_of_a_ball_has_its_true_size(spacing):
    coordinates = np.meshgrid(*(np.arange(-22.1, 22, side) for side in spacing), indexing="ij")
    ball, name = np.linalg.norm(coordinates, axis=0) < 20, BOUNDARY_COLUMN[len(spacing)]
    stats = seedscv.region_stats(ball, start_label=1, extra=name, spacing=spacing)
    true = 2 * math.pi * 20 if len(spacing) == 2 else 4 * math.pi * 20**2
    assert stats[f"physical_{name}"] == pytest.approx([true], rel=0.01)
    assert stats[name] == seedscv.region_stats(ball, start_label=1, extra=name)[name]


def test_surfaces_match_itk(monkeypatch):
    monkeypatch.setattr(perimeters, "_PIXELS_PER_CHUNK", 300)
    labels = np.random.default_rng(0).integers(1, 9, (3, 4, 5), "u1").repeat(3, 0).repeat(2, 2)
    shapes = SimpleITK.LabelShapeStatisticsImageFilter()
    shapes.Execute(SimpleITK.GetImageFromArray(labels))
    expected = [shapes.GetPerimeter(label) for label in range(1, 9)]
    assert seedscv.region_stats(labels, extra=["surface"])["surface"] == pytest.approx(
        expected, rel=1e-3
    )


@given(label_maps, dtypes, st.sampled_from([0, 0.5]))
def test_values_match_a_loop(labels, dtype, masked_fraction):
    values = values_for(labels, dtype, masked_fraction)
    with warnings.catch_warnings(action="error"):
        stats = seedscv.region_stats(labels, values, extra=PER_CHANNEL)
    for row, band in np.ndindex(len(stats["label"]), 2):
        own = values[..., band][labels == stats["label"][row]].compressed().astype(float)
        with warnings.catch_warnings(action="ignore"):
            expected = [own.min(), own.max(), np.median(own)] if own.size else [np.nan] * 3
            expected += [np.isfinite(own).sum(), own.mean(), own.std()]
        found = [stats[f"{name}_{band}"][row] for name in (*PER_CHANNEL, "mean", "std")]
        np.testing.assert_allclose(found, expected, atol=1e-9)


@given(label_maps, dtypes, st.sampled_from([0, 0.1]), st.integers(2, 4))
def test_tiles_give_the_same_table_to_the_last_bit(labels, dtype, masked_fraction, side):
    values, spacing = values_for(labels, dtype, masked_fraction), (2, 0.3, 0.7)[: labels.ndim]
    columns = Columns((*PER_CHANNEL, BOUNDARY_COLUMN[labels.ndim]), spacing)
    whole = seedscv.region_stats(labels, values, **vars(columns))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(tiles._TILE_SIDE, labels.ndim, side)
        tiled = tiles.measure_tiles(labels, values, 0, columns, map_in_reverse)
    pd.testing.assert_frame_equal(pd.DataFrame(tiled), pd.DataFrame(whole), check_exact=True)


def test_no_window_is_much_larger_than_a_tile(monkeypatch):
    monkeypatch.setitem(tiles._TILE_SIDE, 2, 32)
    rows, columns = np.indices((300, 400))
    read = []

    class Watched:
        shape = rows.shape

        def __getitem__(self, window):
            read.append(rows[window].size)
            return (rows // 7 * 100 + columns // 7)[window]

    table = tiles.measure_tiles(Watched(), rows[..., None], 0, Columns(("median",)), map_in_reverse)
    assert table["area"].sum() == rows.size
    assert max(read) <= (32 + 7) ** 2


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"extra": ["max"]}, ValueError, "'max'.*'maximum'"),
        ({"extra": [np.median]}, ValueError, "'median'"),
        ({"extra": True}, TypeError, "extra must be names"),
        ({"extra": ["surface"]}, ValueError, "2 axes.*'perimeter'"),
        ({"extra": ["median"], "image": None}, ValueError, "pass the image"),
        ({"spacing": 2}, TypeError, "2 sizes"),
        ({"spacing": (1, 1, 1)}, ValueError, "2 sizes"),
        ({"spacing": (1, 0)}, ValueError, "above 0"),
        ({"spacing": (1, -10)}, ValueError, "spacing"),
        ({"spacing": (1, np.nan)}, ValueError, "finite"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        seedscv.region_stats(**{"labels": np.eye(4, dtype=int), "image": np.eye(4)} | arguments)
