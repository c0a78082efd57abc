"""polygons, checked with shapely and GDAL."""

import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from rasterio import features
from shapely.geometry import shape

import seedscv
from seedscv._regions.polygons import polygons

label_maps = st.sampled_from([[0, 1], [0, 0, 0, 1], [-1, 0, 0, 7, 2**40]]).flatmap(
    lambda values: hnp.arrays(
        np.int64,
        hnp.array_shapes(min_dims=2, max_dims=2, max_side=9),
        elements=st.sampled_from(values),
        fill=st.nothing(),
    )
)


def assert_wound_as_geojson_asks(outline):
    for part in shapely.get_parts(outline):
        assert part.exterior.is_ccw
        assert not any(hole.is_ccw for hole in part.interiors)


@given(label_maps, st.sampled_from([-1, 0, 1]))
def test_each_polygon_is_valid_and_is_the_union_of_its_pixels(labels, start):
    found = polygons(labels, start_label=start)
    assert list(found) == np.unique(labels[labels >= start]).tolist()
    for label, geometry in found.items():
        outline = shape(geometry)
        rows, columns = np.nonzero(labels == label)
        pixels = shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1))
        assert outline.is_valid, shapely.is_valid_reason(outline)
        assert outline.equals(pixels)
        assert outline.geom_type == pixels.geom_type
        assert_wound_as_geojson_asks(outline)


def test_a_hole_that_touches_the_shell_is_a_ring_of_its_own():
    shell, hole = polygons([[0, 0, 0], [0, 1, 0], [0, 0, 2]])[0]["coordinates"]
    assert shell == [(0, 0), (3, 0), (3, 2), (2, 2), (2, 3), (0, 3), (0, 0)]
    assert hole == [(1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]


def test_a_straight_side_has_a_vertex_where_its_neighbours_meet():
    (shell,) = polygons([[0, 0, 0, 0], [1, 1, 2, 2]])[0]["coordinates"]
    assert shell == [(0, 0), (4, 0), (4, 1), (2, 1), (0, 1), (0, 0)]


@pytest.mark.parametrize(
    "transform",
    [
        Affine(10, 0, 500_000, 0, -10, 4_600_000),
        Affine(0.01, 0, 500_000, 0, 0.01, 9_000_000),
        Affine(0.3, 0.1, -70, 0.2, -0.7, 11),
    ],
)
def test_gdal_burns_the_polygons_back_into_the_labels(coffee, transform):
    labels = seedscv.segment(coffee[::4, ::4], 60)
    labels[40:50, 40:90] = -1
    found = polygons(labels, transform)
    pairs = [(geometry, label) for label, geometry in found.items()]
    burnt = features.rasterize(pairs, labels.shape, fill=-1, transform=transform, dtype="int32")
    np.testing.assert_array_equal(burnt, labels)
    outlines = [shape(geometry) for geometry in found.values()]
    assert shapely.is_valid(outlines).all()
    assert shapely.coverage_is_valid(outlines)
    for outline in outlines:
        assert_wound_as_geojson_asks(outline)


def test_the_forms_of_a_transform_agree():
    six = (2, 0, 100, 0, -3, 50)
    matrix = np.reshape([*six, 0, 0, 1], (3, 3))
    for form in (six, Affine(*six), matrix, matrix[:2], matrix.ravel()):
        assert shape(polygons([[0]], form)[0]).bounds == (100, 47, 102, 50)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"transform": "EPSG:4326"}, "transform must be"),
        ({"transform": (1, 0, 0, 1)}, "transform must be"),
        ({"transform": np.ones((3, 3))}, "transform must be"),
        ({"transform": (1, 0, np.nan, 0, 1, 0)}, "finite"),
        ({"transform": (0, 0, 5, 0, 1, 0)}, "no area"),
        ({"transform": (500, 10, 0, 900, 0, -10)}, r"GDAL.*\(10.0, 0.0, 500.0, 0.0, -10.0, 900.0"),
        ({"labels": np.zeros((2, 3, 4), int)}, r"\(H, W\)"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        polygons(**{"labels": [[0, 1]]} | arguments)
